// What the handler sees. While a filter delays or replaces a response, `res` must still behave as
// the handler expects.

import type { ServerResponse } from "node:http";
import type { Exchange } from "../core/exchange.js";
import { trapProperty, wrapMethods } from "./members.js";

const HEAD_METHODS = ["setHeader", "setHeaders", "appendHeader", "removeHeader", "writeHead"];
const EXTRA_METHODS = [
  ...["writeContinue", "writeProcessing", "writeEarlyHints", "writeInformation"],
  ...["addTrailers", "setTrailer", "createPushResponse"],
];

/**
 * A filter has responded, which the handler cannot know. Its calls now do nothing, and do not
 * throw.
 */
export function ignoreHandler(res: ServerResponse): void {
  // Until the headers are sent, these must still work for the filters that have yet to see them.
  wrapMethods(res, HEAD_METHODS, (original) => {
    return (...args) => (res.headersSent ? res : original(...args));
  });
  wrapMethods(res, EXTRA_METHODS, () => () => {});
  trapProperty(res, "statusCode", { set: (status, assign) => res.headersSent || assign(status) });
}

/** The handler has called `end`, so `writableEnded` is true, although a stage delays that call. */
export function showEnded(exchange: Exchange): void {
  trapProperty<boolean>(exchange.res, "writableEnded", {
    get: (real) => real || exchange.delaysEnd,
  });
}

// `once` is built on `on` and `removeListener`.
const ADDING = ["on", "addListener", "prependListener", "listenerCount", "listeners"];
const REMOVING = ["off", "removeListener", "removeAllListeners"];

/**
 * Gives the handler a `drain` event that is ours to emit. Listeners for `drain` that are added from
 * now on go under a private event, and the returned function emits that.
 *
 * We cannot simply emit `drain` on `res`. `compression` moves the handler's listeners to
 * its own stream, so they would not hear it. And it listens itself, and would write to a
 * socket that is full.
 */
export function separateDrain(res: ServerResponse, needsDrain: () => boolean): () => void {
  const event = Symbol("drain");
  wrapMethods(res, [...ADDING, ...REMOVING], (original, name) => (...args) => {
    if (args[0] !== "drain") return original(...args);
    // A listener that was added before we were mounted is still under the real event.
    if (REMOVING.includes(name) && args.length > 1) original(...args);
    return original(event, ...args.slice(1));
  });
  if ("writableNeedDrain" in res) trapProperty(res, "writableNeedDrain", { get: needsDrain });
  return () => res.emit?.(event);
}
