import { andThen, isThenable } from "../../core/callbacks.js";
import type { Entry } from "./entry.js";
import { Flight } from "./flight.js";
import type { GuardedStore, Place } from "./guarded-store.js";
import type { Selection } from "./selection.js";

/**
 * A request's part among others that want the same entry. A GET may `lead`: it runs the handler for
 * all of them. A HEAD has no body to give, so it can only `follow`. One that `bypass` picks goes
 * `alone`.
 */
export type Role = "lead" | "follow" | "alone";

/**
 * The place of one entry. After a miss, others may be waiting: call `fill`, `release` or `abandon`.
 */
export class Slot {
  readonly entry: Entry | undefined;
  readonly #place: Place;
  #flight: Flight | undefined;

  constructor(place: Place, entry: Entry | undefined, flight?: Flight) {
    this.entry = entry;
    this.#place = place;
    this.#flight = flight;
    flight?.watchForStall();
  }

  fill(content: Omit<Entry, "key">): void {
    const entry = { ...content, key: this.#place.key };
    const stored = this.#place.set(entry);
    this.#leave()?.settle(entry, stored);
  }

  /** The result cannot be stored, so nobody need wait for another. */
  release(): void {
    this.#leave()?.settle(undefined);
  }

  /** There is no result, but another request may yet get one. */
  abandon(): void {
    this.#leave()?.abandon();
  }

  evict(): void {
    this.#place.evict();
  }

  #leave(): Flight | undefined {
    const flight = this.#flight;
    this.#flight = undefined;
    return flight;
  }
}

/** Finds entries, and lets concurrent requests for one share a look-up and a run of the handler. */
export class Cache {
  readonly #store: GuardedStore;
  readonly #flights = new Map<string, Flight>();

  constructor(store: GuardedStore) {
    this.#store = store;
  }

  /**
   * The first variant is stored under `key` itself. If it does not suit, its `Vary` gives the key
   * to try next.
   */
  find(key: string, selection: Selection, role: Role): Slot | PromiseLike<Slot> {
    const place = (at: string): Place => this.#store.at(at, selection.req);
    const first = this.#open(place(key), role, (entry) => selection.isCoveredBy(entry));
    return andThen(first, (slot) => {
      if (!slot.entry || selection.suits(slot.entry)) return slot;
      return this.#open(place(selection.keyBeside(slot.entry)), role, (entry) =>
        selection.suits(entry),
      );
    });
  }

  /** An entry that is not `usable` counts as none, and is overwritten. */
  #open(place: Place, role: Role, usable: (entry: Entry) => boolean): Slot | PromiseLike<Slot> {
    const { key } = place;
    const slot = (entry: Entry | undefined, flight?: Flight): Slot =>
      new Slot(place, entry && usable(entry) ? entry : undefined, flight);

    const ahead = role === "alone" ? undefined : this.#flights.get(key);
    if (ahead) {
      // Another process may have stored the entry since the run began.
      return andThen(ahead.isMaking ? place.get() : undefined, (entry) => {
        if (entry && usable(entry)) ahead.settle(entry);
        return ahead
          .wait(role === "lead")
          .then((outcome) => (outcome === "run" ? slot(undefined, ahead) : slot(outcome)));
      });
    }
    const found = place.get();
    if (role !== "lead" || (found && !isThenable(found) && usable(found)))
      return andThen(found, slot);

    const flight = new Flight(() => this.#flights.delete(key));
    this.#flights.set(key, flight);
    return andThen(found, (entry) => {
      if (!entry || !usable(entry)) return slot(undefined, flight);
      flight.settle(entry);
      return slot(entry);
    });
  }
}
