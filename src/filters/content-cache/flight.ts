import { andThen } from "../../core/callbacks.js";
import type { Entry } from "./entry.js";

/** How long a run may take before a waiter starts another. It doubles each time. */
const STALL_MS = 2000;
/** The longest that a request waits for others. */
const MAX_WAIT_MS = 10_000;

/** What a waiter is told: the entry, to `run` for everyone, or (`undefined`) to go on alone. */
type Outcome = Entry | "run" | undefined;

interface Waiter {
  readonly canRun: boolean;
  tell(outcome: Outcome): void;
}

/** The search for one entry, and the requests that wait for it. It starts with one that is running. */
export class Flight {
  readonly #waiters = new Set<Waiter>();
  readonly #onOver: () => void;
  #runs = 1;
  #stallMs = STALL_MS;
  #timer: NodeJS.Timeout | undefined;
  #state: "running" | "stalled" | "settled" = "running";
  #entry: Entry | undefined;

  constructor(onOver: () => void) {
    this.#onOver = onOver;
  }

  /** Only a request that `canRun`, as a GET can and a HEAD cannot, is asked to take over. */
  wait(canRun: boolean): Promise<Outcome> {
    if (this.#state === "settled") return Promise.resolve(this.#entry);
    return new Promise((resolve) => {
      const tell = (outcome: Outcome): void => {
        clearTimeout(deadline);
        this.#waiters.delete(waiter);
        resolve(outcome);
      };
      const waiter = { canRun, tell };
      const deadline = setTimeout(() => tell(undefined), MAX_WAIT_MS).unref();
      this.#waiters.add(waiter);
      if (this.#state === "stalled") this.#handOver();
    });
  }

  /** A run of the handler is starting. */
  watchForStall(): void {
    if (this.#state === "settled") return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#stallMs *= 2;
      this.#handOver();
    }, this.#stallMs).unref();
  }

  /** Gives everyone the first result. New requests get it too, until it is `stored`. */
  settle(entry: Entry | undefined, stored?: PromiseLike<unknown> | unknown): void {
    if (this.#state === "settled") return;
    this.#state = "settled";
    this.#entry = entry;
    clearTimeout(this.#timer);
    for (const waiter of this.#waiters) waiter.tell(entry);
    andThen(stored, this.#onOver);
  }

  /** A run has ended with no result, because its client left. */
  abandon(): void {
    if (--this.#runs > 0 || this.#state === "settled") return;
    this.#handOver();
    if (this.#runs === 0) this.settle(undefined);
  }

  #handOver(): void {
    const next = [...this.#waiters].find(({ canRun }) => canRun);
    this.#state = next ? "running" : "stalled";
    if (next) {
      this.#runs++;
      next.tell("run");
    } else {
      for (const waiter of this.#waiters) waiter.tell(undefined);
    }
  }
}
