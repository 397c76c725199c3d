import { andThen } from "../../core/callbacks.js";
import type { Entry } from "./entry.js";

/** How long a run may take before a waiter starts another. It doubles each time. */
const STALL_MS = 2000;
/** The longest that a request waits for others. */
const MAX_WAIT_MS = 10_000;

/** What a waiter gets: the entry, an order to `run` the handler for everyone, or nothing. */
type Outcome = Entry | "run" | undefined;

type Waiter = (outcome: Outcome) => void;

/** The requests that wait while one request fetches or makes an entry. */
export class Flight {
  readonly #waiters = new Set<Waiter>();
  /**
   * The waiters that can run the handler, in the order that they came. Those before `#nextRunner`
   * have had their turn. When thousands of clients leave at once, each hands over to the next, so
   * finding that next one must not mean a search from the start, or a `shift` of all the others.
   */
  readonly #runners: Waiter[] = [];
  #nextRunner = 0;
  readonly #onOver: () => void;
  #runs = 1;
  #stallMs = STALL_MS;
  #timer: NodeJS.Timeout | undefined;
  #state: "running" | "stalled" | "settled" = "running";
  #entry: Entry | undefined;

  constructor(onOver: () => void) {
    this.#onOver = onOver;
  }

  /** The store had no entry, and the handler is running. */
  get isMaking(): boolean {
    return this.#timer !== undefined && this.#state !== "settled";
  }

  /** Only a request that `canRun`, as a GET can and a HEAD cannot, is asked to take over. */
  wait(canRun: boolean): Promise<Outcome> {
    if (this.#state === "settled") return Promise.resolve(this.#entry);
    return new Promise((resolve) => {
      const waiter: Waiter = (outcome) => {
        clearTimeout(deadline);
        this.#waiters.delete(waiter);
        resolve(outcome);
      };
      const deadline = setTimeout(() => waiter(undefined), MAX_WAIT_MS).unref();
      this.#waiters.add(waiter);
      if (canRun) this.#runners.push(waiter);
      if (this.#state === "stalled") this.#handOver();
    });
  }

  /** A run of the handler is starting. If that stalls, a waiter starts another. */
  startRun(): this {
    if (this.#state === "settled") return this;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#stallMs *= 2;
      this.#handOver();
    }, this.#stallMs).unref();
    return this;
  }

  /** Gives the first result to every waiter, and to new requests until `stored` has resolved. */
  settle(entry: Entry | undefined, stored?: PromiseLike<unknown> | unknown): void {
    if (this.#state === "settled") return;
    this.#state = "settled";
    this.#entry = entry;
    clearTimeout(this.#timer);
    for (const waiter of this.#waiters) waiter(entry);
    andThen(stored, this.#onOver);
  }

  /** A run has ended with no result, because its client left. */
  abandon(): void {
    if (--this.#runs > 0 || this.#state === "settled") return;
    this.#handOver();
    if (this.#runs === 0) this.settle(undefined);
  }

  #handOver(): void {
    const next = this.#takeRunner();
    this.#state = next ? "running" : "stalled";
    if (next) {
      this.#runs++;
      next("run");
    } else {
      for (const waiter of this.#waiters) waiter(undefined);
    }
  }

  /** The next runner that is still waiting. */
  #takeRunner(): Waiter | undefined {
    while (this.#nextRunner < this.#runners.length) {
      const runner = this.#runners[this.#nextRunner++] as Waiter;
      if (this.#waiters.has(runner)) return runner;
    }
    this.#runners.length = this.#nextRunner = 0;
    return undefined;
  }
}
