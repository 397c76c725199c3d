import type { IncomingMessage } from "node:http";
import { andThen, isThenable } from "../../core/callbacks.js";
import type { MaybePromise } from "../../core/types.js";
import { CallLimit } from "./call-limit.js";
import {
  decodeEntry,
  decodeGeneration,
  type Entry,
  encodeEntry,
  encodeGeneration,
  GENERATION_KEY,
} from "./entry.js";
import { type ContentStore, inProcess, isKeyvLike } from "./stores.js";

export type OnStoreError = (error: unknown, req: IncomingMessage | undefined) => void;

/**
 * Wraps a store so that no call takes long. A method that takes a request never fails: it reports
 * the error for that request, and returns `undefined`.
 */
export class GuardedStore {
  readonly onError: OnStoreError;
  readonly #store: ContentStore;
  readonly #isKeyv: boolean;
  readonly #ttlSeconds: number;
  // A store may be quick to read and slow to write, or slow only with large values.
  readonly #reads: CallLimit;
  readonly #writes: CallLimit;
  readonly #clears: CallLimit;
  /** The memory store returns the same bytes each time, so they are checked and decoded once. */
  readonly #decoded = new WeakMap<Uint8Array, Entry>();

  constructor(store: ContentStore, ttlSeconds: number, timeoutMs: number, onError: OnStoreError) {
    this.onError = onError;
    this.#store = store;
    this.#isKeyv = isKeyvLike(store);
    this.#ttlSeconds = ttlSeconds;
    this.#reads = new CallLimit(timeoutMs);
    this.#writes = new CallLimit(timeoutMs);
    this.#clears = new CallLimit(timeoutMs);
  }

  get(key: string, req: IncomingMessage): MaybePromise<Entry | undefined> {
    return this.#read(key, req, (bytes) => {
      if (!bytes) return undefined;
      const known = this.#decoded.get(bytes);
      const entry = known?.key === key ? known : decodeEntry(bytes, key);
      if (entry && entry !== known && inProcess.has(this.#store)) this.#decoded.set(bytes, entry);
      return entry;
    });
  }

  set(entry: Entry, req: IncomingMessage): MaybePromise<unknown> {
    const write = (): MaybePromise<unknown> =>
      this.#write(this.#writes, entry.key, encodeEntry(entry), this.#ttlSeconds);
    // A probe may stay in the client's queue, so the body follows only once it has been answered.
    return this.#attempt(this.#writes, req, () =>
      this.#writes.isReached ? andThen(this.#writeNothing(entry.key), write) : write(),
    );
  }

  evict(key: string, req: IncomingMessage): void {
    this.#attempt(this.#writes, req, () => this.#writeNothing(key));
  }

  /** `null` means that the store has none. */
  getGeneration(req: IncomingMessage): MaybePromise<string | null | undefined> {
    return this.#read(GENERATION_KEY, req, decodeGeneration);
  }

  /** It throws or rejects if the store fails. */
  setGeneration(id: string, seconds: number): MaybePromise<void> {
    if (!this.#clears.allowsCall()) throw new Error("The store has stopped answering");
    const written = this.#write(this.#clears, GENERATION_KEY, encodeGeneration(id), seconds);
    return andThen(written, (result) => {
      // Keyv catches the errors of its own store, and returns false.
      if (result === false && this.#isKeyv) throw new Error("The store's set returned false");
    });
  }

  #read<Result>(
    key: string,
    req: IncomingMessage,
    decode: (bytes: Uint8Array | null | undefined) => Result,
  ): MaybePromise<Result | undefined> {
    return this.#attempt(this.#reads, req, () =>
      andThen(this.#reads.inTime(this.#store.get(key)), decode),
    );
  }

  #write(limit: CallLimit, key: string, bytes: Buffer, seconds: number): MaybePromise<unknown> {
    return limit.inTime(this.#store.set(key, bytes, this.#isKeyv ? seconds * 1000 : seconds));
  }

  /**
   * A store has no `delete`, so this writes one byte: a format version that every reader misses.
   */
  #writeNothing(key: string): MaybePromise<unknown> {
    return this.#write(this.#writes, key, Buffer.alloc(1), 1);
  }

  #attempt<Result>(
    limit: CallLimit,
    req: IncomingMessage,
    call: () => MaybePromise<Result>,
  ): MaybePromise<Result | undefined> {
    if (!limit.allowsCall()) return undefined;
    const fail = (error: unknown): undefined => void this.onError(error, req);
    try {
      const result = call();
      return isThenable(result) ? result.then(undefined, fail) : result;
    } catch (error) {
      return fail(error);
    }
  }
}
