import type { IncomingHttpHeaders } from "node:http";
import type { Entry } from "./entry.js";
import type { GuardedStore } from "./guarded-store.js";
import { suits, variantOf } from "./keys.js";

/** How long requests wait for another's run of the handler before they run it themselves. */
const STALL_MS = 2000;

/** The place of one entry. After a miss, `fill` or `release` must follow, as others may be waiting. */
export interface Slot {
  readonly entry: Entry | undefined;
  fill(entry: Omit<Entry, "key">): void;
  release(): void;
}

/** `lead` makes others wait for this request, `follow` only waits, and `alone` does neither. */
export type Role = "lead" | "follow" | "alone";

/** Finds entries, and lets concurrent requests for one share a look-up and a run of the handler. */
export class Cache {
  readonly #store: GuardedStore;
  readonly #ttl: number;
  readonly #flights = new Map<string, Flight>();

  constructor(store: GuardedStore, ttl: number) {
    this.#store = store;
    this.#ttl = ttl;
  }

  /** The first variant is stored under `key` itself, and its `Vary` leads to the others. */
  async find(key: string, headers: IncomingHttpHeaders, role: Role): Promise<Slot> {
    const first = await this.#open(key, role);
    if (!first.entry || suits(first.entry, headers)) return first;
    const other = await this.#open(`${key}.${variantOf(first.entry.vary, headers)}`, role);
    return other.entry && suits(other.entry, headers) ? other : { ...other, entry: undefined };
  }

  async #open(key: string, role: Role): Promise<Slot> {
    const ahead = role === "alone" ? undefined : this.#flights.get(key);
    const own = !ahead && role === "lead" ? new Flight(this.#flights, key) : undefined;
    const entry = await (ahead?.entry ?? this.#store.get(key));
    if (entry) own?.land(entry);
    else own?.watchForStall();
    return {
      entry,
      release: () => own?.land(undefined),
      fill: (content) => {
        const filled = { ...content, key };
        own?.share(filled);
        // The flight stays until the store has the entry, so that no request falls in between.
        void this.#store.set(filled, this.#ttl).then(() => own?.land(filled));
      },
    };
  }
}

/** One request's search for an entry, which others for the same key wait for. */
class Flight {
  readonly entry: Promise<Entry | undefined>;
  /** Gives those who wait their answer. */
  share!: (entry: Entry | undefined) => void;
  readonly #flights: Map<string, Flight>;
  readonly #key: string;
  #timer: NodeJS.Timeout | undefined;

  constructor(flights: Map<string, Flight>, key: string) {
    this.entry = new Promise((resolve) => {
      this.share = resolve;
    });
    this.#flights = flights.set(key, this);
    this.#key = key;
  }

  watchForStall(): void {
    this.#timer = setTimeout(() => this.land(undefined), STALL_MS).unref();
  }

  land(entry: Entry | undefined): void {
    this.share(entry);
    clearTimeout(this.#timer);
    if (this.#flights.get(this.#key) === this) this.#flights.delete(this.#key);
  }
}
