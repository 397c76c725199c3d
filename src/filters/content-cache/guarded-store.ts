import type { IncomingMessage } from "node:http";
import { isThenable } from "../../core/callbacks.js";
import { decodeEntry, type Entry, encodeEntry } from "./entry.js";
import { type ContentStore, countsMilliseconds, inProcess } from "./stores.js";

const MAX_OVERDUE = 64;
const PROBE_MS = 1000;

export type OnTrouble = (error: unknown, req: IncomingMessage) => void;

/** One key of the store, as one request uses it. */
export interface Place {
  readonly key: string;
  /** It answers at once if the store does. */
  get(): Entry | undefined | PromiseLike<Entry | undefined>;
  set(entry: Entry): unknown;
  evict(): void;
}

/** A store whose calls neither fail nor take long: any trouble is reported, and reads as a miss. */
export class GuardedStore {
  readonly #store: ContentStore;
  /** One second, in the unit of the store's `ttl`. */
  readonly #second: number;
  readonly #ttlSeconds: number;
  readonly #timeoutMs: number;
  readonly #onTrouble: OnTrouble;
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
    this.#onTrouble = onTrouble;
    this.#decoded = inProcess.has(store) ? new WeakMap() : undefined;
  }

  /** `req` is named in any warning. */
  at(key: string, req: IncomingMessage): Place {
    const fail = (error: unknown): undefined => void this.#onTrouble(error, req);
    const attempt = <Result>(start: () => Result | Promise<Result>) => {
      try {
        const result = start();
        return result instanceof Promise ? result.catch(fail) : result;
      } catch (error) {
        return fail(error);
      }
    };
    const write = (bytes: () => Buffer, seconds: number): unknown =>
      attempt(() => this.#call(() => this.#store.set(key, bytes(), seconds * this.#second)));
    return {
      key,
      get: () => attempt(() => this.#read(key)),
      set: (entry) => write(() => encodeEntry(entry), this.#ttlSeconds),
      // A store has no `delete`, so this writes a format version that every reader misses.
      evict: () => void write(() => Buffer.alloc(1), 1),
    };
  }

  #read(key: string): Entry | undefined | Promise<Entry | undefined> {
    const found = this.#call(() => this.#store.get(key));
    const decode = (bytes: Uint8Array | null | undefined): Entry | undefined => {
      if (!bytes) return undefined;
      const known = this.#decoded?.get(bytes);
      if (known?.key === key) return known;
      const entry = decodeEntry(bytes, key);
      if (entry) this.#decoded?.set(bytes, entry);
      return entry;
    };
    return found instanceof Promise ? found.then(decode) : decode(found);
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
