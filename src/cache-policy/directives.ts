// Reading and restricting a list of directives, such as `public, max-age=60`.

import { memo } from "../http/memo.js";

/** One directive. A comma inside quotes, as in `private="A, B"`, does not end it (RFC 9111 5.2). */
const DIRECTIVE = /(?:[^,"]|"(?:[^"\\]|\\.)*"?)+/g;

// `private` and `no-cache` restrict the whole response only if no list of headers follows them.
const NO_STORE = /(?:^|[\s,])no-store(?:$|[\s,])/i;
const NO_CACHE = /(?:^|[\s,])no-cache(?:$|[\s,])/i;
const PRIVATE = /(?:^|[\s,])private(?:$|[\s,])/i;
const ZERO_LIFETIME = /(?:^|[\s,])(?:s-)?max-?age=0(?:$|[\s,])/i;

const ABOUT_SHARING = /^(?:public|private|s-maxage)\s*(?:=|$)/i;
/** `cache-maxage`, `downstream-ttl` and those with `!` are from Akamai's `Edge-Control`. */
const ABOUT_REUSE =
  /^(?:public|immutable|(?:s-|cache-)?max-?age|stale-[a-z-]+|downstream-ttl|!no-store|!bypass-cache)\s*(?:[=;]|$)/i;

/** Only the browser may store the response, and it must revalidate before each use. */
export const PRIVATE_NO_CACHE = "private, no-cache";

export const isNoStore = memo((directives: string) => NO_STORE.test(directives));

export function isNoCache(directives: string): boolean {
  return NO_CACHE.test(directives);
}

export const forbidsSharing = memo(
  (directives: string) => PRIVATE.test(directives) || NO_STORE.test(directives),
);

/** Whether they have `private`, `no-cache` or `no-store`. */
export function isStrict(directives: string): boolean {
  return forbidsSharing(directives) || isNoCache(directives);
}

/** Whether no shared cache may store the response, and no browser may use it without asking. */
export function forbidsReuse(directives: string): boolean {
  return isNoStore(directives) || (PRIVATE.test(directives) && isNoCache(directives));
}

/** The seconds that a directive gives, if it is there. */
export function secondsIn(directives: string, name: "max-age" | "s-maxage"): number | undefined {
  const found = split(directives).find((each) => each.toLowerCase().startsWith(`${name}=`));
  return found === undefined ? undefined : Number(/\d+/.exec(found)?.[0] ?? 0);
}

/** Whether some cache is given a lifetime of zero, and so must ask before each use. */
export function hasZeroLifetime(directives: string): boolean {
  return ZERO_LIFETIME.test(directives);
}

/** Akamai's `Edge-Control` has names of its own, and allows a unit, as in `cache-maxage=7d`. */
const LIFETIME = /^(?:(?:s-|cache-)?max-?age|downstream-ttl)\s*=\s*"?(\d+)([smhd]?)/i;
const SECONDS_IN: Record<string, number> = { m: 60, h: 3600, d: 86_400 };

/** The longest that any cache may use the response without asking, in seconds. */
export function longestLifetime(directives: string): number {
  const lifetimes = split(directives).map((each) => {
    const [, amount = 0, unit = ""] = LIFETIME.exec(each) ?? [];
    return Number(amount) * (SECONDS_IN[unit.toLowerCase()] ?? 1);
  });
  return Math.max(0, ...lifetimes);
}

export function split(directives: string): string[] {
  return (directives.match(DIRECTIVE) ?? []).map((each) => each.trim()).filter(Boolean);
}

/** The directives less `public` and every lifetime above zero. */
export function withoutLifetime(directives: string): string {
  return split(directives)
    .filter((each) => !ABOUT_REUSE.test(each) || each.endsWith("=0"))
    .join(", ");
}

/**
 * Adds a restriction to some directives, and removes those that it contradicts or makes needless.
 * Every other directive stays, including any that we do not know.
 */
export function restrict(directives: string, restriction: string): string {
  if (isNoStore(directives)) return directives;
  const noStore = isNoStore(restriction);
  const kept = split(directives).filter((each) => {
    if (forbidsSharing(restriction) && ABOUT_SHARING.test(each)) return false;
    if ((noStore || isNoCache(restriction)) && ABOUT_REUSE.test(each)) return false;
    return !(noStore && isNoCache(each));
  });
  const first = kept.includes("private") ? ["private"] : [];
  return [...new Set([...first, ...split(restriction), ...kept])].join(", ");
}

export const madePrivate = memo((directives: string) => restrict(directives, "private"));
