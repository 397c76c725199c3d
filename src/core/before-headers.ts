import type { ServerResponse } from "node:http";
import { show } from "../options/text.js";
import { exchangeOf } from "./exchange.js";
import { type ResponseHeaders, responseHeaders } from "./headers.js";

/**
 * Calls `listener` synchronously just before the headers go out. Listeners and filters run in the
 * reverse of the order they were added. If it throws, the client gets a 500.
 *
 * @example
 * beforeHeaders(res, (headers) => headers.remove("X-Powered-By"));
 */
export function beforeHeaders(
  res: ServerResponse,
  listener: (headers: ResponseHeaders) => void,
): void {
  if (typeof listener !== "function") {
    throw new TypeError(`beforeHeaders needs a function, not ${show(listener)}`);
  }
  exchangeOf(res).onHead("beforeHeaders", () => listener(responseHeaders(res)));
}
