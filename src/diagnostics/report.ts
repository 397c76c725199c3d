import { types } from "node:util";
import { escapeControls, show } from "./show.js";

/** Reports an error that has no caller to go to, as a process warning. */
export function report(source: string, error: unknown): void {
  const known = types.isNativeError(error) ? error : undefined;
  const text = escapeControls(known ? String(known.message) : show(error));
  const warning = new Error(`${source}: ${text}`, { cause: error });
  // Only the frames: the stack opens with the message, which may hold a client's text.
  const frames = known?.stack?.replace(known.message, "").split("\n").slice(1).join("\n");
  process.emitWarning(Object.assign(warning, { name: "HttpFiltersWarning", detail: frames }));
}

/** A function that reports its first message, and no other. */
export function warnOnce(source: string): (message: string) => void {
  let warned = false;
  return (message) => {
    if (!warned) report(source, new Error(message));
    warned = true;
  };
}

/** Gives an error the `code` that Node's own would have. */
export function coded(error: Error, code: string): Error {
  return Object.assign(error, { code });
}
