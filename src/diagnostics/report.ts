// What we tell the developer: process warnings, and the debug log. Each warning says which request
// caused it, and what to change.

import { types } from "node:util";
import { escapeControls, type Named, nameOf, show } from "./show.js";

const NAME = "HttpFiltersWarning";

/** Warns of something that the app should change. At start-up there is no request. */
export function warn(label: string, message: string, req?: Named): void {
  const text = `${escapeControls(message)}${req ? ` (${nameOf(req)})` : ""}`;
  emit(`${label}: ${text}`, withoutFrames(new Error(text)), undefined);
}

export type Warn = (message: string, req?: Named) => void;

/** A client may choose part of a message, such as a cookie's name. */
const MAX_MESSAGES = 100;

/** Returns a function that warns once of each message. */
export function warnOnce(label: string): Warn {
  const sent = new Set<string>();
  return (message, req) => {
    if (sent.has(message) || sent.size >= MAX_MESSAGES) return;
    sent.add(message);
    warn(label, message, req);
  };
}

/** The `fix` for a callback that threw as the headers were being sent. */
export const FIX_CALLBACK = "The client got a 500. Fix the callback so that it does not throw.";

/** Reports an error that has no caller to go to. `fix` says what to change. */
export function report(label: string, error: unknown, req: Named | undefined, fix: string): void {
  const native = types.isNativeError(error) ? error : undefined;
  const text = escapeControls(native ? String(native.message) : show(error));
  const lines = [req ? `${nameOf(req)}: ${fix}` : fix, ...(native ? appFrames(native) : [])];
  emit(`${label}: ${text}`, error, lines.join("\n"));
}

/** The frames of an error that are neither ours nor Node's. */
function appFrames(error: Error): string[] {
  // Our own stack shows where we are installed: in dist, dist/cjs or src.
  const ours = /([^\s(]*?)(?:diagnostics[\\/])?[^\\/\s]+:\d+:\d+/.exec(
    String(new Error().stack),
  )?.[1];
  // A stack opens with the message, which may hold a client's text.
  const frames = error.stack?.replace(error.message, "").split("\n").slice(1) ?? [];
  return frames.filter((frame) => !frame.includes(ours ?? "") && !/[ (]node:/.test(frame));
}

function withoutFrames(error: Error): Error {
  return Object.assign(error, { stack: String(error) });
}

function emit(message: string, cause: unknown, detail: string | undefined): void {
  const warning = withoutFrames(
    Object.assign(new Error(message, { cause }), { name: NAME, detail }),
  );
  try {
    process.emitWarning(warning);
  } catch {
    // Jest runs us with an `Error` class of its own, which Node refuses.
    process.emitWarning(message, { type: NAME, detail });
  }
  // workerd emits the event but, unlike Node, prints nothing when nobody listens.
  const isWorkerd = globalThis.navigator?.userAgent === "Cloudflare-Workers";
  if (isWorkerd && process.listenerCount("warning") === 0)
    console.warn(String(warning), detail ?? "");
}

/**
 * Whether `NODE_DEBUG` names us. Callers test this first, so that they build no text in
 * vain. Node's `debuglog` would not do: on workerd it is always on, and on Bun it cannot
 * say whether it is.
 */
export const debugging: boolean = (process.env.NODE_DEBUG ?? "").split(",").some((name) => {
  const pattern = name.trim().replace(/[^\w*-]/g, "\\$&");
  return new RegExp(`^${pattern.replaceAll("*", ".*")}$`, "i").test("http-filters");
});

/** Explains one decision of a filter. */
export function debug(req: Named, filter: string, decision: string): void {
  const line = `${nameOf(req)} ${filter}: ${escapeControls(decision)}`;
  console.error("HTTP-FILTERS %d: %s", process.pid, line);
}
