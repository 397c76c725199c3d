import { unescape as decode } from "node:querystring";
import { hasListSyntax, listItems, WORDS } from "../../options/lists.js";
import type { OptionReader } from "../../options/reader.js";

/** Says whether to hide a query parameter, given its name decoded and in lower case. */
export type Secret = (name: string) => boolean;

/** Matched against a name's letters and digits alone, so that `api_key` and `X-Api-Key` are one. */
const USUAL =
  /password|passwd|passphrase|passcode|secret|token|credential|signature|(?:api|access|private|auth|client|session|subscription|license|signing|encryption)key|^(?:key|pass|pwd?|pin|otp|sig|hmac|jwt|code|codeverifier|auth|authorization|bearer|(?:client)?assertion|ticket|sid|session|\w*sess(?:ion)?id|saml(?:request|response))$/;

export function readSecret(read: OptionReader<{ redact?: unknown }>): Secret | undefined {
  const value = read.switchOr("redact");
  if (value === true) return (name) => USUAL.test(name.replace(/[^a-z0-9]/g, ""));
  if (!value) return undefined;
  const names = new Set<string>();
  for (const item of listItems(value, WORDS)) {
    if (typeof item === "string" && !hasListSyntax(item) && !/[=&*]/.test(item)) {
      names.add(plainName(item));
    } else {
      read.problem(
        "redact",
        'List whole names such as "token", or use true for the usual ones.',
        item,
      );
    }
  }
  return (name) => names.has(name);
}

function plainName(name: string): string {
  return decode(name.replaceAll("+", " ")).trim().toLowerCase();
}

/** The URL with the values of secret parameters hidden. */
export function redactUrl(url: string, secrets: readonly Secret[]): string {
  const start = url.search(/[?#]|$/);
  const isSecret = (text: string): boolean => {
    const name = plainName(text);
    // Express reads `user[password]` as a nested value.
    return [name, ...name.split(/[[\].]/)].some((part) => secrets.some((secret) => secret(part)));
  };
  const pairs = url
    .slice(start)
    .split("&")
    .map((pair) => {
      // A name may also follow a `;`, or the `?` of a URL inside a value.
      for (const { 1: name = "", index, 0: match } of pair.matchAll(/(?<=^|[?#;])([^?#;=]*)=/g)) {
        if (isSecret(name)) return `${pair.slice(0, index + match.length)}REDACTED`;
      }
      return pair;
    });
  return url.slice(0, start) + pairs.join("&");
}
