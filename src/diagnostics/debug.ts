import type { IncomingMessage } from "node:http";
import { debuglog } from "node:util";
import { escapeControls } from "./show.js";

const SECTION = "http-filters";
const log = debuglog(SECTION);

/**
 * Whether `NODE_DEBUG` names us. Callers test this first, so that they build no text in vain.
 * `log.enabled` would not do: Bun does not have it, and on workerd it is always true.
 */
export const debugging: boolean = (process.env.NODE_DEBUG ?? "").split(",").some((name) => {
  const pattern = name.trim().replace(/[^\w*-]/g, "\\$&");
  return new RegExp(`^${pattern.replaceAll("*", ".*")}$`, "i").test(SECTION);
});

/** Explains one decision of a filter. */
export function debug(req: IncomingMessage, filter: string, decision: string): void {
  const url = (req as { originalUrl?: string }).originalUrl ?? req.url;
  // Both the query and the `user:password@` of an absolute URL may hold credentials.
  const path = String(url).replace(/[?#].*|(?<=\/\/)[^/?#]*@/gs, "");
  log("%s", escapeControls(`${req.method} ${path} ${filter}: ${decision}`));
}
