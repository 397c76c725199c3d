// Clearing a cache whose store has only `get` and `set`.
//
// The store holds one random ID, the generation. An entry records the generation that its request
// read before the handler ran, and serves only while that is still the current one. To clear the
// cache is to store a new ID. No ID is ever stored twice, so a cleared entry cannot come back.

import { randomUUID } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { andThen, isThenable } from "../../core/callbacks.js";
import type { MaybePromise } from "../../core/types.js";
import type { GuardedStore } from "./guarded-store.js";

export interface Generation {
  readonly id: string;
  /** False if the store could not supply one. The request must then leave the store alone. */
  readonly isStored: boolean;
}

/** Long enough to outlast most entries, and short enough for memcached and for `setTimeout`. */
const MIN_KEEP_SECONDS = 21 * 86_400;

export class Generations {
  readonly #store: GuardedStore;
  readonly #keepSeconds: number;
  /** While the store fails, requests still share a run of the handler, but never across a write. */
  #localId = 0;
  /** The last clear did not reach the store, whose generation is therefore out of date. */
  #isClearPending = false;
  /** Concurrent requests that find no generation share one write of a new one. */
  #starting: Promise<boolean> | undefined;
  #startCount = 0;

  constructor(store: GuardedStore, ttlSeconds: number) {
    this.#store = store;
    this.#keepSeconds = Math.max(ttlSeconds, MIN_KEEP_SECONDS);
  }

  /** The generation for a read. It never fails. */
  current(req: IncomingMessage): MaybePromise<Generation> {
    if (this.#isClearPending) return this.#start(req, this.#startCount);
    const startCount = this.#startCount;
    return andThen(this.#store.getGeneration(req), (id) =>
      id === null ? this.#start(req, startCount) : this.#storedOrLocal(id),
    );
  }

  /** For `clear()`. It rejects if the store fails. */
  async clear(): Promise<void> {
    await this.#renew(undefined, (error) => Promise.reject(error));
  }

  /** It never fails, since the write must still be answered. */
  clearForWrite(req: IncomingMessage): MaybePromise<unknown> {
    return this.#renew(req, () => undefined);
  }

  #renew(
    req: IncomingMessage | undefined,
    onFailure: (error: unknown) => MaybePromise<unknown>,
  ): MaybePromise<unknown> {
    this.#localId++;
    return this.#write(req, (error) => {
      this.#isClearPending = true;
      return onFailure(error);
    });
  }

  /** Stores a new ID. The result is `true`, or else that of `onFailure`. */
  #write<Result>(
    req: IncomingMessage | undefined,
    onFailure: (error: unknown) => MaybePromise<Result>,
  ): MaybePromise<Result | true> {
    const succeed = (): true => {
      this.#isClearPending = false;
      return true;
    };
    const fail = (error: unknown): MaybePromise<Result> => {
      this.#store.onError(error, req);
      return onFailure(error);
    };
    try {
      const written = this.#store.setGeneration(randomUUID(), this.#keepSeconds);
      return isThenable(written) ? written.then(succeed, fail) : succeed();
    } catch (error) {
      return fail(error);
    }
  }

  /** The store has no usable generation. `startCount` is from before that was found out. */
  async #start(req: IncomingMessage, startCount: number): Promise<Generation> {
    if (startCount === this.#startCount) {
      this.#starting ??= Promise.resolve(this.#write(req, () => false)).finally(() => {
        this.#starting = undefined;
        this.#startCount++;
      });
      if (!(await this.#starting)) return this.#storedOrLocal(undefined);
    }
    // It is read back, since a write in another process may have replaced it already.
    const id = await this.#store.getGeneration(req);
    // If it is gone again, such a write cannot be ruled out, so this request shares nothing.
    return id === null ? { id: randomUUID(), isStored: false } : this.#storedOrLocal(id);
  }

  #storedOrLocal(id: string | undefined): Generation {
    return { id: id ?? `local ${this.#localId}`, isStored: id !== undefined };
  }
}
