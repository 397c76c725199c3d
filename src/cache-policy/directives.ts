// Questions about a list of directives, such as `public, max-age=60`, and how to restrict one.

import { memo } from "../http/memo.js";
import { type Directive, formatDirectives, parseDirectives } from "./parse.js";

/** Only the browser may store the response, and it must revalidate before each use. */
export const PRIVATE_NO_CACHE = "private, no-cache";

/** `cache-maxage`, `downstream-ttl` and the names with `!` are from Akamai's `Edge-Control`. */
const LIFETIME = /^(?:(?:s-|cache-)?max-?age|downstream-ttl)$/;
const OTHER_REUSE = /^(?:public|immutable|stale-[a-z-]+|!no-store|!bypass-cache)$/;

/**
 * `private="Set-Cookie"` restricts only that header, so a directive with a value does not count.
 */
function isBare({ name, text }: Directive, wanted: string): boolean {
  return name === wanted && text.length === name.length;
}

function has(directives: string, name: "no-store" | "no-cache" | "private"): boolean {
  return parseDirectives(directives).some((each) => isBare(each, name));
}

function allowsReuse({ name }: Directive): boolean {
  return LIFETIME.test(name) || OTHER_REUSE.test(name);
}

function isAboutSharing({ name }: Directive): boolean {
  return name === "public" || name === "private" || name === "s-maxage";
}

function isZero({ value = "" }: Directive): boolean {
  return /^0+$/.test(value);
}

export const isNoStore = memo((directives: string) => has(directives, "no-store"));

export function isNoCache(directives: string): boolean {
  return has(directives, "no-cache");
}

export const forbidsSharing = memo(
  (directives: string) => has(directives, "private") || has(directives, "no-store"),
);

/** Whether they have `private`, `no-cache` or `no-store`. */
export function isStrict(directives: string): boolean {
  return forbidsSharing(directives) || isNoCache(directives);
}

/**
 * Whether no shared cache may store the response, and no browser may reuse it without revalidating.
 */
export function forbidsReuse(directives: string): boolean {
  return isNoStore(directives) || (has(directives, "private") && isNoCache(directives));
}

/** The seconds in a directive, if it is there. */
export function secondsIn(directives: string, name: "max-age" | "s-maxage"): number | undefined {
  const value = parseDirectives(directives).find((each) => each.name === name)?.value;
  return value === undefined ? undefined : Number(/\d+/.exec(value)?.[0] ?? 0);
}

/** Whether some cache is given a lifetime of zero, and so must revalidate before each use. */
export function hasZeroLifetime(directives: string): boolean {
  return parseDirectives(directives).some(
    (each) => /^(?:s-)?max-?age$/.test(each.name) && isZero(each),
  );
}

/** `Edge-Control` allows a unit, as in `cache-maxage=7d`. */
const SECONDS_IN: Record<string, number> = { m: 60, h: 3600, d: 86_400 };

/** The longest that any cache may reuse the response without revalidating, in seconds. */
export function longestLifetime(directives: string): number {
  const lifetimes = parseDirectives(directives).map(({ name, value = "" }) => {
    const [, amount = 0, unit = ""] =
      (LIFETIME.test(name) && /^"?(\d+)([mhd]?)/i.exec(value)) || [];
    return Number(amount) * (SECONDS_IN[unit.toLowerCase()] ?? 1);
  });
  return Math.max(0, ...lifetimes);
}

/** The directives less `public` and every lifetime above zero. */
export function withoutLifetime(directives: string): string {
  return formatDirectives(
    parseDirectives(directives).filter((each) => !allowsReuse(each) || isZero(each)),
  );
}

/**
 * Adds a restriction to some directives, and removes those that it contradicts or makes needless.
 * Every other directive stays, including any that we do not know.
 */
export function restrict(directives: string, restriction: string): string {
  if (isNoStore(directives)) return directives;
  const noStore = isNoStore(restriction);
  const kept = parseDirectives(directives).filter((each) => {
    if (forbidsSharing(restriction) && isAboutSharing(each)) return false;
    if ((noStore || isNoCache(restriction)) && allowsReuse(each)) return false;
    return !(noStore && isBare(each, "no-cache"));
  });
  const first = kept.filter(({ text }) => text === "private");
  const all = [...first, ...parseDirectives(restriction), ...kept];
  return [...new Set(all.map(({ text }) => text))].join(", ");
}

export const madePrivate = memo((directives: string) => restrict(directives, "private"));

/** The directives as a shared cache reads them: any `s-maxage` becomes the `max-age`. */
export function withSharedMaxAge(directives: string): string {
  const shared = secondsIn(directives, "s-maxage");
  if (shared === undefined) return directives;
  const rest = parseDirectives(directives).filter(
    ({ name }) => name !== "max-age" && name !== "s-maxage",
  );
  return [`max-age=${shared}`, ...rest.map(({ text }) => text)].join(", ");
}

/**
 * Directives that allow no more than either list does. A restriction from either applies. A
 * lifetime applies only if both have it, and then the shorter.
 */
export function stricterOf(one: string, other: string): string {
  const kept = (own: string, rival: string): Directive[] =>
    parseDirectives(own).filter((each) => {
      if (!allowsReuse(each) || isZero(each)) return true;
      const find = (name: string): Directive | undefined =>
        parseDirectives(rival).find((theirs) => theirs.name === name);
      const theirs = find(each.name) ?? (each.name === "s-maxage" ? find("max-age") : undefined);
      return theirs !== undefined && Number(each.value ?? 0) <= Number(theirs.value ?? 0);
    });
  const both = [...new Set([...kept(one, other), ...kept(other, one)].map(({ text }) => text))];
  return both.filter(isStrict).reduce(restrict, both.filter((text) => !isStrict(text)).join(", "));
}
