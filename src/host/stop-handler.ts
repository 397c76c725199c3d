// Ends a handler that is still writing when a filter has finished or broken off its response.
//
// When a client leaves, `res` closes without `finish`, and that makes `stream.pipeline` reject and
// cancel its source. A filter's response does finish, and the connection stays open. The handler
// would take that for success, and wait for a `drain` that never comes.

import type { ServerResponse } from "node:http";
import { coded } from "./errors.js";
import type { Members, Method } from "./members.js";

const NONE: readonly unknown[] = [];

/** Those that are there before the handler runs. They are earlier middleware's, and hear nothing. */
export function errorListenersOf(res: ServerResponse): readonly unknown[] {
  return res.listenerCount?.("error") ? res.rawListeners("error") : NONE;
}

/**
 * Passes an error to each `error` listener on `res`, now or once it is added, except `earlier`
 * ones. It is the error that a pipeline gets when its client leaves, so apps know to ignore it.
 */
export function stopHandler(res: ServerResponse, earlier: readonly unknown[]): Error {
  const error = coded(new Error("Premature close"), "ERR_STREAM_PREMATURE_CLOSE");
  // `pipe` emits the error again if no other listener is left, which would end the process.
  const ignore = (): void => {};
  const told = new Set([...earlier, ignore]);
  res.on("error", ignore);

  function tell(): void {
    for (const listener of res.rawListeners("error")) {
      if (told.has(listener)) continue;
      told.add(listener);
      (listener as Method).call(res, error);
    }
  }
  // A pipeline that starts after the response has finished looks here, and at no event.
  (res as unknown as Members).writableErrored = error;
  // `await once(res, "drain")` adds its listener only after a write has returned false.
  res.on("newListener", (event) => event === "error" && setImmediate(tell));
  tell();
  return error;
}
