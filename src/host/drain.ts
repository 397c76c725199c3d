import type { ServerResponse } from "node:http";
import { trapProperty, wrapMethods } from "./members.js";

// `once` is built on `on` and `removeListener`.
const ADDING = ["on", "addListener", "prependListener", "listenerCount", "listeners"];
const REMOVING = ["off", "removeListener", "removeAllListeners"];

/**
 * Gives the handler a `drain` event that is ours to emit. Listeners for `drain` that are added from
 * now on go under a private event, and the returned function emits that.
 *
 * We cannot simply emit `drain` on `res`. `compression` moves the handler's listeners to its own
 * stream, so they would not hear it. And it listens itself, and would write to a socket that is
 * full.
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
