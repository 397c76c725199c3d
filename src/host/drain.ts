import type { ServerResponse } from "node:http";
import { trapProperty, wrapMethods } from "./members.js";

// `once` is built on `on` and `removeListener`.
const ADDING = ["on", "addListener", "prependListener", "listenerCount", "listeners"];
const REMOVING = ["off", "removeListener", "removeAllListeners"];

/**
 * Keeps the `drain` listeners that are added from now on apart from those on `res`, and returns the
 * function that calls them. Emitting `drain` would not do: `compression` moves those listeners to
 * its own stream, and takes that event as leave to write to the socket.
 */
export function separateDrain(res: ServerResponse, needsDrain: () => boolean): () => void {
  const event = Symbol("drain");
  wrapMethods(res, [...ADDING, ...REMOVING], (original, name) => (...args) => {
    if (args[0] !== "drain") return original(...args);
    // The listener may date from before we were mounted.
    if (REMOVING.includes(name) && args.length > 1) original(...args);
    return original(event, ...args.slice(1));
  });
  if ("writableNeedDrain" in res) trapProperty(res, "writableNeedDrain", { get: needsDrain });
  return () => res.emit?.(event);
}
