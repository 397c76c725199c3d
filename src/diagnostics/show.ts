import type { IncomingMessage } from "node:http";
import { inspect } from "node:util";

// The first range is `\p{Cc}`, which would load Unicode's tables at start-up.
const CONTROL = /[^ -~\xa0-\uffff]|[\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;

/** Escapes whatever could start a new log line, drive a terminal or reverse the text. */
export function escapeControls(text: string): string {
  if (!/[^ -~]/.test(text)) return text;
  return text.replace(CONTROL, (char) => {
    const code = char.charCodeAt(0);
    const hex = code.toString(16);
    return code > 0xff ? `\\u${hex}` : `\\x${hex.padStart(2, "0")}`;
  });
}

/** A value as one short line, for a message. */
export function show(value: unknown): string {
  const text =
    typeof value === "string"
      ? JSON.stringify(value.slice(0, 200))
      : inspect(value, { depth: 1, breakLength: Infinity, compact: true, maxArrayLength: 5 });
  return escapeControls(text.length > 200 ? `${text.slice(0, 200)}...` : text);
}

/** What messages say of a request. A mock may have none of it. */
export type Named = Partial<Pick<IncomingMessage, "method" | "url">> & { originalUrl?: string };

const HIDE = Symbol("http-filters hide");

type Hiding = { [HIDE]?: (path: string) => string };

/** Has every message about this request put its path through `hide`, which takes secrets out. */
export function hideInMessages(req: Named, hide: (path: string) => string): void {
  (req as Hiding)[HIDE] = hide;
}

/** The method and the path, for a warning or the debug log. */
export function nameOf(req: Named): string {
  // Both the query and the `user:password@` of an absolute URL may hold credentials.
  const path = String(req.originalUrl ?? req.url).replace(/[?#].*|(?<=\/\/)[^/?#]*@/gs, "");
  return escapeControls(`${req.method} ${(req as Hiding)[HIDE]?.(path) ?? path}`);
}
