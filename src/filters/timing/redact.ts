// Taking secrets out of a URL. A client chooses that URL, so the time must grow only with its
// length.

import { unescape as decode } from "node:querystring";
import { isSecret, type Secret } from "./secrets.js";

const HIDDEN = "REDACTED";

/** A byte of a URL, with all percent-encoding undone. */
interface Byte {
  readonly char: string;
  /** Where its spelling starts in the URL. */
  readonly at: number;
  /** How many times it was encoded, which is how deep it is nested. */
  readonly depth: number;
}

/** Undoes every layer in one pass: a byte that results from `%XX` may complete another `%XX`. */
function unwrap(url: string): Byte[] {
  const bytes: Byte[] = [];
  for (let at = 0; at < url.length; at++) {
    bytes.push({ char: url.charAt(at), at, depth: 0 });
    while (bytes.at(-3)?.char === "%") {
      const [percent, high, low] = bytes.slice(-3) as [Byte, Byte, Byte];
      const hex = high.char + low.char;
      if (!/^[0-9a-f]{2}$/i.test(hex)) break;
      const char = String.fromCharCode(Number.parseInt(hex, 16));
      bytes.splice(-3, 3, { char, at: percent.at, depth: percent.depth + 1 });
    }
  }
  return bytes;
}

/** The URL with the values of secret query parameters hidden, also those of a URL inside it. */
export function redactQuery(url: string, secrets: readonly Secret[]): string {
  if (!/[=%]/.test(url)) return url;
  const bytes = unwrap(url);
  const text = bytes.map(({ char }) => char).join("");
  const positionOf = (index: number): number => bytes[index]?.at ?? url.length;
  // A name follows `?`, `#`, `&` or `;`, or the `=` of a value that is itself a query.
  const names = /(?<=[?#&;=])([^?#&;=]*)=/g;
  names.lastIndex = text.search(/[?#]|$/);
  let [result, copied] = ["", 0];
  for (let name = names.exec(text); name; name = names.exec(text)) {
    const start = names.lastIndex;
    const spelt = Buffer.from(name[1] as string, "latin1").toString();
    if (!isSecret(spelt, secrets) && !hasSecretInBase64(text, start, secrets)) continue;
    // The value ends at an `&` of its own URL, or of one around that. A deeper `&` is part of it.
    const { depth } = bytes[start - 1] as Byte;
    let end = start;
    while (end < bytes.length && !(text[end] === "&" && (bytes[end] as Byte).depth <= depth)) end++;
    result += url.slice(copied, positionOf(start)) + HIDDEN;
    copied = positionOf(end);
    names.lastIndex = end;
  }
  return result + url.slice(copied);
}

/** Whether the value that starts here is a URL in base64, with a secret in it. */
function hasSecretInBase64(text: string, start: number, secrets: readonly Secret[]): boolean {
  const value = /[\w+/-]{8,}/y;
  value.lastIndex = start;
  const inner = Buffer.from(value.exec(text)?.[0] ?? "", "base64").toString("latin1");
  return /^[ -~]+$/.test(inner) && redactQuery(inner, secrets) !== inner;
}

/** The URL with these values of route parameters hidden in its path. */
export function redactPath(url: string, values: readonly string[]): string {
  if (values.length === 0) return url;
  const end = url.search(/[?#]|$/);
  const segments = url.slice(0, end).split("/");
  const decoded = segments.map((segment) => decode(segment));
  // A wildcard's value spans segments, and one such as `:token.json` is only part of a segment.
  const wanted = new Set(values.flatMap((value) => [value, ...value.split("/")]).filter(Boolean));
  const whole = new Set(decoded);
  const parts = values.filter((value) => !whole.has(value) && value !== "");
  const hides = (text: string): boolean =>
    wanted.has(text) || parts.some((part) => text.includes(part));
  return (
    segments.map((each, at) => (hides(decoded[at] as string) ? HIDDEN : each)).join("/") +
    url.slice(end)
  );
}
