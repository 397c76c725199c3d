import { inspect } from "node:util";

const PRINTABLE = /^[ -~]*$/;
const CONTROL = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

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

/** The candidate that `name` is most likely a slip for. */
export function nearest(name: string, candidates: readonly string[]): string | undefined {
  const typed = name.toLowerCase().replace(/[-_]/g, "");
  let best: string | undefined;
  let least = Math.max(3, typed.length / 2);
  for (const candidate of candidates) {
    const edits = editDistance(typed, candidate.toLowerCase());
    if (edits < least) [best, least] = [candidate, edits];
  }
  return best ?? candidates.find((candidate) => typed.includes(candidate.toLowerCase()));
}

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      const swap = (row[j] as number) + (from[i] === to[j] ? 0 : 1);
      next.push(Math.min(swap, (row[j + 1] as number) + 1, (next[j] as number) + 1));
    }
    row = next;
  }
  return row[to.length] as number;
}
