import type { IncomingMessage } from "node:http";
import { andThen, isThenable } from "../../core/callbacks.js";
import type { MaybePromise } from "../../core/types.js";
import { decodeEntry, type Entry, encodeEntry } from "./entry.js";
import { type ContentStore, countsMilliseconds, inProcess } from "./stores.js";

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
  readonly #reads: CallLimit;
  readonly #writes: CallLimit;
  readonly #onTrouble: OnTrouble;
  /** The memory store gives the same bytes each time, so they are checked and decoded only once. */
  readonly #decoded = new WeakMap<Uint8Array, Entry>();

  constructor(store: ContentStore, ttlSeconds: number, timeoutMs: number, onTrouble: OnTrouble) {
    this.#store = store;
    this.#second = countsMilliseconds(store) ? 1000 : 1;
    this.#ttlSeconds = ttlSeconds;
    // A store may read quickly and write slowly.
    this.#reads = new CallLimit(timeoutMs);
    this.#writes = new CallLimit(timeoutMs);
    this.#onTrouble = onTrouble;
  }

  get(key: string, req: IncomingMessage): MaybePromise<Entry | undefined> {
    return this.#attempt(this.#reads, req, () =>
      andThen(this.#reads.inTime(this.#store.get(key)), (bytes) => {
        if (!bytes) return undefined;
        const known = this.#decoded.get(bytes);
        const entry = known?.key === key ? known : decodeEntry(bytes, key);
        if (entry && entry !== known && inProcess.has(this.#store)) this.#decoded.set(bytes, entry);
        return entry;
      }),
    );
  }

  set(entry: Entry, req: IncomingMessage): MaybePromise<unknown> {
    return this.#attempt(this.#writes, req, () =>
      this.#write(entry.key, encodeEntry(entry), this.#ttlSeconds),
    );
  }

  /** A store has no `delete`, so this writes a format version that every reader misses. */
  evict(key: string, req: IncomingMessage): void {
    this.#attempt(this.#writes, req, () => this.#write(key, Buffer.alloc(1), 1));
  }

  #write(key: string, bytes: Buffer, seconds: number): MaybePromise<unknown> {
    return this.#writes.inTime(this.#store.set(key, bytes, seconds * this.#second));
  }

  #attempt<Result>(
    limit: CallLimit,
    req: IncomingMessage,
    call: () => MaybePromise<Result>,
  ): MaybePromise<Result | undefined> {
    if (!limit.allowsCall()) return undefined;
    const fail = (error: unknown): undefined => void this.#onTrouble(error, req);
    try {
      const result = call();
      return isThenable(result) ? result.then(undefined, fail) : result;
    } catch (error) {
      return fail(error);
    }
  }
}

const MAX_OVERDUE = 32;
const PROBE_MS = 1000;

/**
 * While its server is silent or slow, a Redis client queues every command, bodies and all. So while
 * many calls are still waiting past their time, we make only one a second.
 */
class CallLimit {
  readonly #timeoutMs: number;
  readonly #overdue = new Set<PromiseLike<unknown>>();
  #probeAt = 0;

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
  }

  allowsCall(): boolean {
    if (this.#overdue.size < MAX_OVERDUE) return true;
    if (performance.now() < this.#probeAt) return false;
    this.#probeAt = performance.now() + PROBE_MS;
    return true;
  }

  /** The same result, but a promise of it is rejected if it takes too long. */
  inTime<Result>(result: MaybePromise<Result>): MaybePromise<Result> {
    if (!isThenable(result)) return result;
    return new Promise<Result>((resolve, reject) => {
      let isLate = false;
      const timer = setTimeout(() => {
        isLate = true;
        this.#overdue.add(call);
        reject(new Error(`The store did not answer within ${this.#timeoutMs} ms (storeTimeoutMs)`));
      }, this.#timeoutMs);
      const call = Promise.resolve(result).then(resolve, reject);
      call.then(() => {
        clearTimeout(timer);
        // An answer in time shows that the store is well, even if it has lost some earlier calls.
        if (isLate) this.#overdue.delete(call);
        else this.#overdue.clear();
      });
    });
  }
}
