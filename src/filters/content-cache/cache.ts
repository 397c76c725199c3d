import { andThen, isThenable } from "../../core/callbacks.js";
import type { MaybePromise } from "../../core/types.js";
import type { Entry } from "./entry.js";
import { Flight } from "./flight.js";
import type { GuardedStore } from "./guarded-store.js";
import type { Selection } from "./selection.js";

/**
 * A request's role among concurrent requests for one entry. A GET may `lead`: it runs the
 * handler for all of them. A HEAD has no body to give, so it can only `follow`. One that
 * `bypass` picks goes `alone`.
 */
export type Role = "lead" | "follow" | "alone";

/** The result of looking for an entry. */
export interface Lookup {
  /** Where the entry is, or where it is to be stored. */
  readonly key: string;
  readonly entry: Entry | undefined;
  /** After a miss, the requests that wait for this one. It must settle or abandon their flight. */
  readonly flight: Flight | undefined;
}

/** Finds entries, and lets concurrent requests for one share a look-up and a run of the handler. */
export class Cache {
  readonly #store: GuardedStore;
  readonly #flights = new Map<string, Flight>();

  constructor(store: GuardedStore) {
    this.#store = store;
  }

  /**
   * The first variant is stored under `key` itself. If it does not suit, its `Vary` gives the
   * key to try next.
   */
  find(selection: Selection, role: Role): MaybePromise<Lookup> {
    const first = this.#open(selection.key, selection, role, (entry) =>
      selection.isCoveredBy(entry),
    );
    return andThen(first, (found) => {
      if (!found.entry || selection.isVariantOf(found.entry)) return found;
      const other = selection.keyBeside(found.entry);
      return this.#open(
        other,
        selection,
        role,
        (entry) => selection.isCoveredBy(entry) && selection.isVariantOf(entry),
      );
    });
  }

  /** An entry that is not `usable` counts as none, and is overwritten. */
  #open(
    key: string,
    selection: Selection,
    role: Role,
    usable: (entry: Entry) => boolean,
  ): MaybePromise<Lookup> {
    const result = (entry: Entry | undefined, flight?: Flight): Lookup => {
      if (!entry || !usable(entry)) return { key, entry: undefined, flight: flight?.startRun() };
      flight?.settle(entry);
      return { key, entry, flight: undefined };
    };

    // A read that began after a write must not wait for one that began before it.
    const { lifetime } = selection;
    const flightKey = lifetime ? key + lifetime.generation.id : key;
    const ahead =
      role === "alone" || this.#flights.size === 0 ? undefined : this.#flights.get(flightKey);
    if (ahead) {
      // Another process may have stored the entry since the run began.
      return andThen(ahead.isMaking ? this.#get(key, selection) : undefined, async (entry) => {
        if (entry && usable(entry)) ahead.settle(entry);
        const outcome = await ahead.wait(role === "lead");
        return outcome === "run" ? result(undefined, ahead) : result(outcome);
      });
    }
    const found = this.#get(key, selection);
    // A hit that the store returns at once leaves nothing for other requests to wait for.
    if (found && !isThenable(found) && usable(found)) {
      return { key, entry: found, flight: undefined };
    }
    const flight = role === "lead" ? new Flight(() => this.#flights.delete(flightKey)) : undefined;
    if (flight) this.#flights.set(flightKey, flight);
    return andThen(found, (entry) => result(entry, flight));
  }

  #get(key: string, { exchange, usesStore }: Selection): MaybePromise<Entry | undefined> {
    return usesStore ? this.#store.get(key, exchange.req) : undefined;
  }
}
