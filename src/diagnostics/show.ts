import { inspect } from "node:util";

const PRINTABLE = /^[ -~]*$/;
// The first range is `\p{Cc}`, which would load Unicode's tables at start-up.
const CONTROL = /[^ -~\xa0-\uffff]|[\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;

/** Escapes whatever could start a new log line, drive a terminal or reverse the text. */
export function escapeControls(text: string): string {
  if (PRINTABLE.test(text)) return text;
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
