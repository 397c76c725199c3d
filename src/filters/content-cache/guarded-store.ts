import { andThen, isThenable } from "../../core/callbacks.js";
import { decodeEntry, type Entry, encodeEntry } from "./entry.js";
import { type ContentStore, countsMilliseconds, inProcess } from "./stores.js";

const MAX_OVERDUE = 64;
const PROBE_MS = 1000;

/** A store whose calls neither fail nor take long: any trouble is reported, and reads as a miss. */
export class GuardedStore {
  readonly #store: ContentStore;
  /** One second, in the unit of the store's `ttl`. */
  readonly #second: number;
  readonly #ttlSeconds: number;
  readonly #timeoutMs: number;
  readonly #onError: (error: unknown) => void;
  /** Entries already checked, where the store gives back the same bytes each time. */
  readonly #decoded: WeakMap<Uint8Array, Entry> | undefined;
  /** Calls that have timed out since the store last answered. */
  #overdue = 0;
  #probeAt = 0;

  constructor(
    store: ContentStore,
    ttlSeconds: number,
    timeoutMs: number,
    onError: (error: unknown) => void,
  ) {
    this.#store = store;
    this.#second = countsMilliseconds(store) ? 1000 : 1;
    this.#ttlSeconds = ttlSeconds;
    this.#timeoutMs = timeoutMs;
    this.#onError = onError;
    this.#decoded = inProcess.has(store) ? new WeakMap() : undefined;
  }

  /** It answers at once if the store does. */
  get(key: string): Entry | undefined | PromiseLike<Entry | undefined> {
    return this.#attempt(() =>
      andThen(
        this.#call(() => this.#store.get(key)),
        (bytes) => {
          if (!bytes) return undefined;
          const known = this.#decoded?.get(bytes);
          const entry = known?.key === key ? known : decodeEntry(bytes, key);
          if (entry && !known) this.#decoded?.set(bytes, entry);
          return entry;
        },
      ),
    );
  }

  set(entry: Entry): unknown {
    return this.#write(entry.key, () => encodeEntry(entry), this.#ttlSeconds);
  }

  /** A store need have no way to delete, so this writes a version that no reader knows. */
  evict(key: string): void {
    this.#write(key, () => Buffer.alloc(1), 1);
  }

  #write(key: string, bytes: () => Buffer, seconds: number): unknown {
    return this.#attempt(() =>
      this.#call(() => this.#store.set(key, bytes(), seconds * this.#second)),
    );
  }

  #attempt<Result>(
    step: () => Result | PromiseLike<Result>,
  ): Result | undefined | PromiseLike<Result | undefined> {
    const fail = (error: unknown): undefined => void this.#onError(error);
    try {
      const result = step();
      return isThenable(result) ? (result as PromiseLike<Result>).then(undefined, fail) : result;
    } catch (error) {
      return fail(error);
    }
  }

  #call<Result>(start: () => Result | PromiseLike<Result>): Result | Promise<Result> | undefined {
    // A client queues commands, bodies and all, while its server is silent. Only probes are added.
    if (this.#overdue >= MAX_OVERDUE) {
      if (performance.now() < this.#probeAt) return undefined;
      this.#probeAt = performance.now() + PROBE_MS;
    }
    const result = start();
    if (!isThenable(result)) return result;
    return new Promise<Result>((resolve, reject) => {
      const timer = setTimeout(() => {
        this.#overdue++;
        reject(new Error(`The store did not answer within ${this.#timeoutMs} ms (storeTimeoutMs)`));
      }, this.#timeoutMs);
      Promise.resolve(result)
        .then(resolve, reject)
        .then(() => {
          clearTimeout(timer);
          this.#overdue = 0;
        });
    });
  }
}
