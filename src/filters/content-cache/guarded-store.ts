import type { IncomingMessage } from "node:http";
import { isThenable } from "../../core/callbacks.js";
import { decodeEntry, type Entry, encodeEntry } from "./entry.js";
import { type ContentStore, countsMilliseconds, inProcess } from "./stores.js";

const MAX_OVERDUE = 64;
const PROBE_MS = 1000;

export type OnTrouble = (error: unknown, req: IncomingMessage) => void;

/** A store whose calls neither fail nor take long: any trouble is reported, and reads as a miss. */
export class GuardedStore {
  readonly #store: ContentStore;
  /** One second, in the unit of the store's `ttl`. */
  readonly #second: number;
  readonly #ttlSeconds: number;
  readonly #timeoutMs: number;
  readonly #fail: (error: unknown, req: IncomingMessage) => undefined;
  /**
   * The memory store gives back the same bytes each time, so they are checked and decoded only
   * once.
   */
  readonly #decoded: WeakMap<Uint8Array, Entry> | undefined;
  /** Calls that have timed out since the store last answered. */
  #overdue = 0;
  #probeAt = 0;

  constructor(store: ContentStore, ttlSeconds: number, timeoutMs: number, onTrouble: OnTrouble) {
    this.#store = store;
    this.#second = countsMilliseconds(store) ? 1000 : 1;
    this.#ttlSeconds = ttlSeconds;
    this.#timeoutMs = timeoutMs;
    this.#fail = (error, req) => void onTrouble(error, req);
    this.#decoded = inProcess.has(store) ? new WeakMap() : undefined;
  }

  /** It answers at once if the store does. */
  get(key: string, req: IncomingMessage): Entry | undefined | PromiseLike<Entry | undefined> {
    const found = this.#attempt(req, () => this.#store.get(key));
    return found instanceof Promise
      ? found.then((bytes) => this.#decode(bytes, key, req))
      : this.#decode(found, key, req);
  }

  set(entry: Entry, req: IncomingMessage): unknown {
    return this.#write(entry.key, () => encodeEntry(entry), this.#ttlSeconds, req);
  }

  /**
   * A store has no `delete`. So the entry is overwritten with a format version that every reader
   * misses.
   */
  evict(key: string, req: IncomingMessage): void {
    this.#write(key, () => Buffer.alloc(1), 1, req);
  }

  #write(key: string, bytes: () => Buffer, seconds: number, req: IncomingMessage): unknown {
    return this.#attempt(req, () => this.#store.set(key, bytes(), seconds * this.#second));
  }

  #decode(
    bytes: Uint8Array | null | undefined,
    key: string,
    req: IncomingMessage,
  ): Entry | undefined {
    if (!bytes) return undefined;
    const known = this.#decoded?.get(bytes);
    if (known?.key === key) return known;
    try {
      const entry = decodeEntry(bytes, key);
      if (entry) this.#decoded?.set(bytes, entry);
      return entry;
    } catch (error) {
      return this.#fail(error, req);
    }
  }

  #attempt<Result>(
    req: IncomingMessage,
    start: () => Result | PromiseLike<Result>,
  ): Result | undefined | Promise<Result | undefined> {
    try {
      const result = this.#call(start);
      return result instanceof Promise ? result.catch((error) => this.#fail(error, req)) : result;
    } catch (error) {
      return this.#fail(error, req);
    }
  }

  #call<Result>(start: () => Result | PromiseLike<Result>): Result | Promise<Result> | undefined {
    // While its server is silent, a Redis client queues every command, bodies and all. So after
    // many timeouts we make only one call a second, until one is answered.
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
