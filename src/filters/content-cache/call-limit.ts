import { isThenable } from "../../core/callbacks.js";
import type { MaybePromise } from "../../core/types.js";

const MAX_OVERDUE = 32;
const MIN_PROBE_MS = 1000;

/**
 * While its server is silent or slow, a Redis client queues every command. So while many calls are
 * still waiting past their time, we make only a probe now and then.
 */
export class CallLimit {
  readonly #timeoutMs: number;
  readonly #overdue = new Set<PromiseLike<unknown>>();
  #silentSince = 0;
  #probeAt = 0;

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
  }

  /** Whether the store has stopped answering, so that any call is only a probe. */
  get isReached(): boolean {
    return this.#overdue.size >= MAX_OVERDUE;
  }

  allowsCall(): boolean {
    if (!this.isReached) return true;
    const now = performance.now();
    if (now < this.#probeAt) return false;
    // Probes grow rarer as the silence lasts, so that even a year of it queues under 1,500.
    this.#probeAt = now + Math.max(MIN_PROBE_MS, (now - this.#silentSince) / 100);
    return true;
  }

  /** The same result, but a promise of it is rejected if it takes too long. */
  inTime<Result>(result: MaybePromise<Result>): MaybePromise<Result> {
    if (!isThenable(result)) return result;
    return new Promise<Result>((resolve, reject) => {
      let isLate = false;
      const timer = setTimeout(() => {
        isLate = true;
        if (!this.isReached) this.#silentSince = performance.now();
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
