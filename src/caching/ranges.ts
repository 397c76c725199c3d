import type { Exchange } from "../core/exchange.js";

/** Says that `ranges()` is mounted on this request, so that any whole body can be cut. */
export function promiseRanges(exchange: Exchange): void {
  exchange.claim(promiseRanges);
}

export function servesRanges(exchange: Exchange): boolean {
  return exchange.recall(promiseRanges) !== undefined;
}
