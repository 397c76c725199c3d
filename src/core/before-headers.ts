import type { ServerResponse } from "node:http";
import { show } from "../diagnostics/show.js";
import type { ResponseHeaders } from "../headers/headers.js";
import { exchangeOf, findExchange } from "./exchange.js";
import { type HeadHook, onHead } from "./stage.js";

type Listener = (headers: ResponseHeaders) => void;

const CALL: HeadHook<Listener> = {
  label: "beforeHeaders",
  run: ({ headers }, listener) => listener(headers),
};

/**
 * Calls `listener` synchronously just before the headers go out. Listeners and filters run in the
 * reverse of the order they were added. If it throws, the client gets a 500.
 *
 * @example
 * beforeHeaders(res, (headers) => headers.remove("X-Powered-By"));
 */
export function beforeHeaders(res: ServerResponse, listener: Listener): void {
  if (typeof listener !== "function") {
    throw new TypeError(`beforeHeaders needs a function, not ${show(listener)}`);
  }
  onHead(findExchange(res) ?? exchangeOf(res.req ?? {}, res), CALL, listener);
}
