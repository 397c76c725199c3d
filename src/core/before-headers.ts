import type { ServerResponse } from "node:http";
import { show } from "../diagnostics/show.js";
import { type ResponseHeaders, responseHeaders } from "../headers/response-headers.js";
import { exchangeOf, findExchange } from "./exchange.js";
import { onHead } from "./stage.js";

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
  const exchange = findExchange(res) ?? exchangeOf(res.req ?? {}, res);
  onHead(exchange, "beforeHeaders", () => listener(responseHeaders(res)));
}
