// Which names `redact` hides.

import { unescape as decode } from "node:querystring";
import { memo } from "../../http/memo.js";
import { hasListSyntax, listItems, WORDS } from "../../options/lists.js";
import type { OptionReader } from "../../options/reader.js";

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
