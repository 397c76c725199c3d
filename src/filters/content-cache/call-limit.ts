import { isThenable } from "../../core/callbacks.js";
import type { MaybePromise } from "../../core/types.js";

const MAX_OVERDUE = 32;
const PROBE_MS = 1000;

/**
 * While its server is silent or slow, a Redis client queues every command, bodies and all. So while
 * many calls are still waiting past their time, we make only one a second.
 */
export class CallLimit {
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
