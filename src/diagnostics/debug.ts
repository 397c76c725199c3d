import type { IncomingMessage } from "node:http";
import { debuglog } from "node:util";
import { originalUrl, pathOf } from "../http/target.js";
import { escapeControls } from "./show.js";

const log = debuglog("http-filters");

/** Whether `NODE_DEBUG` names us. Callers test it first, so that no text is built in vain. */
export const debugging: boolean =
  // Bun's `debuglog` works, but has no `enabled`.
  log.enabled ?? /\bhttp-filters\b|\*/i.test(process.env.NODE_DEBUG ?? "");

/** Explains one decision. The query is left out, as it may hold credentials. */
export function debug(req: IncomingMessage, source: string, decision: string): void {
  log("%s", escapeControls(`${req.method} ${pathOf(originalUrl(req))} ${source}: ${decision}`));
}
