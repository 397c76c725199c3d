import type { IncomingMessage } from "node:http";
import { andThen, isThenable } from "../../core/callbacks.js";
import type { Soon } from "../../core/types.js";
import { decodeEntry, type Entry, encodeEntry } from "./entry.js";
import { type ContentStore, countsMilliseconds, inProcess } from "./stores.js";

const MAX_OVERDUE = 64;
const PROBE_MS = 1000;

export type OnTrouble = (error: unknown, req: IncomingMessage) => void;

/**
 * A store whose calls neither fail nor take long: any trouble is reported, and reads as a miss.
 * Each method takes the request to name in that report.
 */
export class GuardedStore {
  readonly #store: ContentStore;
  /** One second, in the unit of the store's `ttl`. */
  readonly #second: number;
  readonly #ttlSeconds: number;
  readonly #timeoutMs: number;
  readonly #onTrouble: OnTrouble;
  /** The memory store gives the same bytes each time, so they are checked and decoded only once. */
  readonly #decoded = new WeakMap<Uint8Array, Entry>();
  /** Calls that have timed out since the store last answered. */
  #overdue = 0;
  #probeAt = 0;

  constructor(store: ContentStore, ttlSeconds: number, timeoutMs: number, onTrouble: OnTrouble) {
    this.#store = store;
    this.#second = countsMilliseconds(store) ? 1000 : 1;
    this.#ttlSeconds = ttlSeconds;
    this.#timeoutMs = timeoutMs;
    this.#onTrouble = onTrouble;
  }

  get(key: string, req: IncomingMessage): Soon<Entry | undefined> {
    return this.#attempt(req, () =>
      andThen(this.#inTime(this.#store.get(key)), (bytes) => {
        if (!bytes) return undefined;
        const known = this.#decoded.get(bytes);
        const entry = known?.key === key ? known : decodeEntry(bytes, key);
        if (entry && entry !== known && inProcess.has(this.#store)) this.#decoded.set(bytes, entry);
        return entry;
      }),
    );
  }

  set(entry: Entry, req: IncomingMessage): Soon<unknown> {
    return this.#attempt(req, () => this.#write(entry.key, encodeEntry(entry), this.#ttlSeconds));
  }

  /** A store has no `delete`, so this writes a format version that every reader misses. */
  evict(key: string, req: IncomingMessage): void {
    this.#attempt(req, () => this.#write(key, Buffer.alloc(1), 1));
  }

  #write(key: string, bytes: Buffer, seconds: number): Soon<unknown> {
    return this.#inTime(this.#store.set(key, bytes, seconds * this.#second));
  }

  #attempt<Result>(req: IncomingMessage, call: () => Soon<Result>): Soon<Result | undefined> {
    // While its server is silent, a Redis client queues every command, bodies and all. So after
    // many timeouts we make only one call a second, until one is answered.
    if (this.#overdue >= MAX_OVERDUE) {
      if (performance.now() < this.#probeAt) return undefined;
      this.#probeAt = performance.now() + PROBE_MS;
    }
    const fail = (error: unknown): undefined => void this.#onTrouble(error, req);
    try {
      const result = call();
      return isThenable(result) ? result.then(undefined, fail) : result;
    } catch (error) {
      return fail(error);
    }
  }

  /** The same result, but a promise of it is rejected if it takes too long. */
  #inTime<Result>(result: Soon<Result>): Soon<Result> {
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
