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
  readonly #flights = new Map<string, Promise<Entry | undefined>>();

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
    const flight = role === "alone" ? undefined : this.#flights.get(key);
    const lead = !flight && role === "lead" ? this.#takeOff(key) : undefined;
    const entry = await (flight ?? this.#store.get(key));
    if (entry) lead?.land(entry);
    return {
      entry,
      release: () => lead?.land(undefined),
      fill: (content) => {
        const filled = { ...content, key };
        lead?.share(filled);
        // The flight stays until the store has the entry, so that no request falls in between.
        void this.#store.set(filled, this.#ttl).then(() => lead?.land(filled));
      },
    };
  }

  #takeOff(key: string): Record<"share" | "land", (entry: Entry | undefined) => void> {
    let share: (entry: Entry | undefined) => void = () => {};
    const flight = new Promise<Entry | undefined>((resolve) => {
      share = resolve;
    });
    const land = (entry: Entry | undefined): void => {
      share(entry);
      clearTimeout(timer);
      if (this.#flights.get(key) === flight) this.#flights.delete(key);
    };
    const timer = setTimeout(land, STALL_MS, undefined).unref();
    this.#flights.set(key, flight);
    return { share, land };
  }
}
