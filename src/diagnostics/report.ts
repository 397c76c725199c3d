import { types } from "node:util";
import { escapeControls, show } from "./show.js";

/** Reports an error that has no caller to go to, as a process warning that opens with `label`. */
export function report(label: string, error: unknown): void {
  const native = types.isNativeError(error) ? error : undefined;
  const text = escapeControls(native ? String(native.message) : show(error));
  const warning = new Error(`${label}: ${text}`, { cause: error });
  // A stack opens with the message, which may hold a client's text. So only its frames are shown.
  const frames = native?.stack?.replace(native.message, "").split("\n").slice(1).join("\n");
  try {
    process.emitWarning(Object.assign(warning, { name: "HttpFiltersWarning", detail: frames }));
  } catch {
    // Jest runs us with an `Error` class of its own, which Node refuses.
    process.emitWarning(warning.message, warning.name);
  }
  // workerd emits the event but, unlike Node, prints nothing when nobody listens.
  const isWorkerd = globalThis.navigator?.userAgent === "Cloudflare-Workers";
  if (isWorkerd && process.listenerCount("warning") === 0) console.warn(String(warning));
}

export type Warn = (message: string) => void;

/** A function that reports its first message, and no other. */
export function warnOnce(label: string): Warn {
  let warned = false;
  return (message) => {
    if (!warned) report(label, new Error(message));
    warned = true;
  };
}
