// Taking secrets out of a URL. A client chooses that URL, so the time must grow only
// with its length.

import { unescape as decode } from "node:querystring";
import { memo } from "../../http/memo.js";
import { hasListSyntax, listItems, WORDS } from "../../options/lists.js";
import type { OptionReader } from "../../options/reader.js";

const HIDDEN = "REDACTED";

/** A URL with all percent-encoding undone. The lists are empty if it had none. */
interface Unwrapped {
  readonly text: string;
  /** For each byte, where its spelling starts in the URL. */
  readonly starts: readonly number[];
  /** For each byte, how many times it was encoded, which is how deep it is nested. */
  readonly depths: readonly number[];
}

/** Undoes every layer in one pass: a byte that results from `%XX` may complete another `%XX`. */
function unwrap(url: string): Unwrapped {
  const chars: string[] = [];
  const starts: number[] = [];
  const depths: number[] = [];
  if (!url.includes("%")) return { text: url, starts, depths };
  for (let at = 0; at < url.length; at++) {
    chars.push(url.charAt(at));
    starts.push(at);
    depths.push(0);
    while (chars.at(-3) === "%") {
      const hex = chars.slice(-2).join("");
      if (!/^[0-9a-f]{2}$/i.test(hex)) break;
      chars.splice(-3, 3, String.fromCharCode(Number.parseInt(hex, 16)));
      depths.splice(-3, 3, (depths.at(-3) as number) + 1);
      starts.length -= 2;
    }
  }
  starts.push(url.length);
  return { text: chars.join(""), starts, depths };
}

/** Says whether a path or a URL fits a route that has a secret parameter. */
type HasSecret = (path: string) => boolean;

/** Each costs a walk through the routes. Any more in one URL are hidden without a look. */
const MAX_NESTED_PATHS = 8;

/** The URL with the values of secret query parameters hidden, also those of a URL inside it. */
export function redactQuery(url: string, isSecret: Secret, hasSecret: HasSecret): string {
  let nested = 0;
  return redactValues(url, isSecret, (path) => ++nested > MAX_NESTED_PATHS || hasSecret(path));
}

function redactValues(url: string, isSecret: Secret, hasSecret: HasSecret): string {
  if (!/[=%]/.test(url)) return url;
  const unwrapped = unwrap(url);
  const { text, starts, depths } = unwrapped;
  // A name follows `?`, `#`, `&` or `;`, or the `=` of a value that is itself a query.
  const names = /(?<=[?#&;=])([^?#&;=]*)=/g;
  names.lastIndex = text.search(/[?#]|$/);
  let result = "";
  let copied = 0;
  for (let name = names.exec(text); name; name = names.exec(text)) {
    const start = names.lastIndex;
    const path = nestedPath(unwrapped, start);
    const isHidden =
      isSecret(fromUtf8(name[1] as string)) ||
      (path !== undefined && hasSecret(path)) ||
      hasSecretInBase64(text, start, isSecret, hasSecret);
    if (!isHidden) continue;
    // The value ends at an `&` of its own URL, or of one around that. A deeper `&` is part of it.
    const depth = depths[start - 1] ?? 0;
    let end = start;
    while (end < text.length && !(text[end] === "&" && (depths[end] ?? 0) <= depth)) end++;
    result += url.slice(copied, starts[start] ?? start) + HIDDEN;
    copied = starts[end] ?? end;
    names.lastIndex = end;
  }
  return result + url.slice(copied);
}

/**
 * The path of a value that starts here and is itself a path or a URL, as in `next=%2Freset%2Fabc`.
 */
function nestedPath({ text, depths }: Unwrapped, start: number): string | undefined {
  const origin = /https?:\/\/[^/?#&=]*(?=\/)|(?=\/)/iy;
  origin.lastIndex = start;
  if (!origin.test(text)) return undefined;
  // A character that was encoded more often than the first slash is data, such as a token's own
  // `/`.
  const depth = depths[origin.lastIndex] ?? 0;
  let path = "";
  for (let at = origin.lastIndex; at < text.length; at++) {
    const char = text.charAt(at);
    if ((depths[at] ?? 0) > depth) path += encodeURIComponent(char);
    else if ("?#&".includes(char)) break;
    else path += char;
  }
  return path;
}

function fromUtf8(bytes: string): string {
  return /[^ -~]/.test(bytes) ? Buffer.from(bytes, "latin1").toString() : bytes;
}

/** Whether the value that starts here is a URL in base64, with a secret in it. */
function hasSecretInBase64(
  text: string,
  start: number,
  isSecret: Secret,
  hasSecret: HasSecret,
): boolean {
  const value = /[\w+/-]{8,}/y;
  value.lastIndex = start;
  const encoded = value.exec(text)?.[0];
  if (!encoded) return false;
  const inner = Buffer.from(encoded, "base64").toString("latin1");
  if (!/^[ -~]+$/.test(inner)) return false;
  const path = nestedPath(unwrap(inner), 0);
  return (
    (path !== undefined && hasSecret(path)) || redactValues(inner, isSecret, hasSecret) !== inner
  );
}

/** The URL with these values of route parameters hidden in its path. */
export function redactPath(url: string, values: readonly string[]): string {
  if (values.length === 0) return url;
  const end = url.search(/[?#]|$/);
  const segments = url.slice(0, end).split("/");
  const decoded = segments.map((segment) => (segment.includes("%") ? decode(segment) : segment));
  // A wildcard's value spans segments, and one such as `:token.json` is only part of a segment.
  const wanted = new Set([...values, ...values.join("/").split("/")]);
  const parts = values.filter((value) => value !== "" && !decoded.includes(value));
  const shown = decoded.map((text, at) => {
    const isHidden = text !== "" && (wanted.has(text) || parts.some((part) => text.includes(part)));
    return isHidden ? HIDDEN : segments[at];
  });
  return shown.join("/") + url.slice(end);
}

/** Says whether to hide a parameter, given its name after decoding. */
export type Secret = (name: string) => boolean;

/** Matched against a name's letters and digits alone, so that `api_key` and `X-Api-Key` are one. */
const USUAL =
  /password|passwd|passphrase|passcode|secret|token|credential|signature|(?:api|access|private|auth|client|session|subscription|license|signing|encryption)key|^(?:key|pass|pwd?|pin|otp|sig|hmac|jwt|code|codeverifier|state|auth|authorization|bearer|(?:client)?assertion|ticket|sid|session|\w*sess(?:ion)?id|saml(?:request|response))$/;

export function readSecret(read: OptionReader<{ redact?: unknown }>): Secret | undefined {
  const value = read.switchOr("redact");
  read.warnIfBlank("redact", "the log hides nothing");
  if (!value) return undefined;
  const names = new Set<string>();
  let hidesUsual = false;
  for (const item of listItems(value, WORDS)) {
    if (/^true$/i.test(String(item))) {
      hidesUsual = true;
    } else if (typeof item === "string" && !hasListSyntax(item) && !/[=&*]/.test(item)) {
      names.add(plainName(decode(item)));
    } else {
      const fix = 'List whole names such as "token", and true for the usual ones.';
      read.problem("redact", fix, item);
    }
  }
  const isListed = (name: string): boolean =>
    names.has(name) || (hidesUsual && USUAL.test(name.replace(/[^a-z0-9]/g, "")));
  return memo((decoded: string) => {
    const name = plainName(decoded);
    // Express reads `user[password]` as nested.
    return isListed(name) || name.split(/[[\].]/).some(isListed);
  });
}

function plainName(name: string): string {
  return name.replaceAll("+", " ").trim().toLowerCase();
}
