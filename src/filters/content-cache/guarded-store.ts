import { isThenable } from "../../core/callbacks.js";
import { decodeEntry, type Entry, encodeEntry } from "./entry.js";
import { type ContentStore, inProcess } from "./stores.js";

const MAX_OVERDUE = 64;
const PROBE_MS = 1000;

/** A store whose calls neither fail nor take long: any trouble is reported, and reads as a miss. */
export class GuardedStore {
  readonly #store: ContentStore;
  readonly #timeoutMs: number;
  readonly #onError: (error: unknown) => void;
  /** Entries already checked, where the store gives back the same bytes each time. */
  readonly #decoded: WeakMap<Uint8Array, Entry> | undefined;
  /** Calls that have timed out since the store last answered. */
  #overdue = 0;
  #probeAt = 0;

  constructor(store: ContentStore, timeoutMs: number, onError: (error: unknown) => void) {
    this.#store = store;
    this.#timeoutMs = timeoutMs;
    this.#onError = onError;
    this.#decoded = inProcess.has(store) ? new WeakMap() : undefined;
  }

  async get(key: string): Promise<Entry | undefined> {
    try {
      const bytes = await this.#call(() => this.#store.get(key));
      if (!bytes) return undefined;
      const known = this.#decoded?.get(bytes);
      const entry = known?.key === key ? known : decodeEntry(bytes, key);
      if (entry && !known) this.#decoded?.set(bytes, entry);
      return entry;
    } catch (error) {
      this.#onError(error);
      return undefined;
    }
  }

  async set(entry: Entry, ttlSeconds: number): Promise<void> {
    try {
      await this.#call(() => this.#store.set(entry.key, encodeEntry(entry), ttlSeconds));
    } catch (error) {
      this.#onError(error);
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
