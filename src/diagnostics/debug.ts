import type { IncomingMessage } from "node:http";
import { escapeControls } from "./show.js";

/**
 * Whether `NODE_DEBUG` names us. Callers test this first, so that they build no text in vain.
 * Node's `debuglog` would not do: on workerd it is always on,
 * and on Bun it cannot say whether it is.
 */
export const debugging: boolean = (process.env.NODE_DEBUG ?? "").split(",").some((name) => {
  const pattern = name.trim().replace(/[^\w*-]/g, "\\$&");
  return new RegExp(`^${pattern.replaceAll("*", ".*")}$`, "i").test("http-filters");
});

/** Explains one decision of a filter. */
export function debug(req: IncomingMessage, filter: string, decision: string): void {
  const url = (req as { originalUrl?: string }).originalUrl ?? req.url;
  // Both the query and the `user:password@` of an absolute URL may hold credentials.
  const path = String(url).replace(/[?#].*|(?<=\/\/)[^/?#]*@/gs, "");
  const line = escapeControls(`${req.method} ${path} ${filter}: ${decision}`);
  console.error("HTTP-FILTERS %d: %s", process.pid, line);
}
