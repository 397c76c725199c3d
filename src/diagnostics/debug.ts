import type { IncomingMessage } from "node:http";
import { escapeControls, nameOf } from "./show.js";

/**
 * Whether `NODE_DEBUG` names us. Callers test this first, so that they build no text in vain.
 * Node's `debuglog` would not do: on workerd it is always on, and on Bun it cannot say whether it
 * is.
 */
export const debugging: boolean = (process.env.NODE_DEBUG ?? "").split(",").some((name) => {
  const pattern = name.trim().replace(/[^\w*-]/g, "\\$&");
  return new RegExp(`^${pattern.replaceAll("*", ".*")}$`, "i").test("http-filters");
});

/** Explains one decision of a filter. */
export function debug(req: IncomingMessage, filter: string, decision: string): void {
  const line = `${nameOf(req)} ${filter}: ${escapeControls(decision)}`;
  console.error("HTTP-FILTERS %d: %s", process.pid, line);
}
