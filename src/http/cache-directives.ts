// Reading and tightening the value of `Cache-Control`, and of the headers that CDNs have for the
// same.

import { memo } from "./memo.js";

/** One directive. A comma inside quotes, as in `private="A, B"`, does not end it (RFC 9111 5.2). */
const DIRECTIVE = /(?:[^,"]|"(?:[^"\\]|\\.)*"?)+/g;
const ON_SHARING = /^(?:public|private|s-maxage)\s*(?:=|$)/i;

/**
 * A pattern for these directives. With a list of headers after it, `private` is another directive.
 */
const anyOf = (names: string): RegExp => new RegExp(`(?:^|[\\s,])(?:${names})(?:$|[\\s,])`, "i");

const NO_STORE = anyOf("no-store");
const NO_CACHE = anyOf("no-cache");
const UNSHARED = anyOf("private|no-store");
const OUTRANKS_EXPIRES = anyOf("no-store|no-cache|max-age=\\S+");
const NO_TRANSFORM = anyOf("no-transform");

/** Lets only the client keep a copy, and only if it asks before each use. */
export const ALWAYS_ASK = "private, no-cache";

const hasNoStore = memo((policy: string) => NO_STORE.test(policy));

export function isNoStore(policy: string | undefined): boolean {
  return policy !== undefined && hasNoStore(policy);
}

export function forbidsSharing(policy: string): boolean {
  return UNSHARED.test(policy);
}

export function isNoCache(policy: string): boolean {
  return NO_CACHE.test(policy);
}

export function isNoTransform(policy: string): boolean {
  return NO_TRANSFORM.test(policy);
}

/** Whether no shared cache may keep the response, and no other may use it without asking. */
export function forbidsReuse(policy: string): boolean {
  return isNoStore(policy) || (forbidsSharing(policy) && isNoCache(policy));
}

/** Whether every cache takes the lifetime from this policy, and so ignores `Expires`. */
export function outranksExpires(policy: string): boolean {
  return OUTRANKS_EXPIRES.test(policy);
}

/** The same policy, closed to shared caches. */
export const privateForm: (policy: string) => string = memo((policy: string) => {
  const directives = (policy.match(DIRECTIVE) ?? []).map((directive) => directive.trim());
  const kept = directives.filter((each) => each && !ON_SHARING.test(each));
  return isNoStore(policy) ? policy : ["private", ...kept].join(", ");
});

/** Whether `sent` is this policy, as it is or in its private form. */
export function isFormOf(policy: string, sent: string | undefined): boolean {
  return sent === policy || sent === privateForm(policy);
}
