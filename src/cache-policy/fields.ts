// The headers that make up a cache policy. Names are in lower case.
//
// An edge header gives a CDN or a reverse proxy a policy of its own, which outranks `Cache-Control`
// there. Some proxies are set to read nothing else, and then keep a response that lacks the header
// for a time of their own. So we restrict an edge header by changing it, never by removing it.

import type { Headers } from "../headers/headers.js";
import {
  forbidsSharing,
  hasZeroLifetime,
  isNoCache,
  isNoStore,
  longestLifetime,
  PRIVATE_NO_CACHE,
  restrict,
  withoutLifetime,
} from "./directives.js";

/** One second after the epoch, since Varnish takes the epoch itself for no date at all. */
export const LONG_AGO = "Thu, 01 Jan 1970 00:00:01 GMT";

/** Negative for a date in the past, and `NaN` for one that cannot be read. */
export function secondsUntil(date: string): number {
  return (Date.parse(date) - Date.now()) / 1000;
}

const EDGE_HEADER = /-cache-control$|^(?:surrogate-control|edge-control|x-accel-expires)$/;

export function isEdgeHeader(name: string): boolean {
  // Every header of a response with a cookie comes here, and its last letter rules out nearly all.
  const mayBe =
    name[name.length - 1] === "l" ? name !== "cache-control" : name === "x-accel-expires";
  return mayBe && EDGE_HEADER.test(name);
}

export function isPolicyHeader(name: string): boolean {
  return name === "cache-control" || name === "expires" || name === "pragma" || isEdgeHeader(name);
}

/**
 * The value of an edge header under a restriction. Removing the header would not do, since a proxy
 * may be set up to read nothing else. Only `*-Cache-Control` knows `private`.
 */
export function restrictEdge(name: string, value: string, restriction: string): string {
  if (name === "x-accel-expires") return "0";
  return restrict(value, name.endsWith("cache-control") ? restriction : "no-store");
}

/** What a policy header says once its lifetime and `public` are gone, if that restricts caches. */
export function restrictionIn(name: string, value: string): string | undefined {
  if (name === "expires") return secondsUntil(value) > 0 ? undefined : value;
  if (name === "pragma" || value === "0" || isNoStore(value)) return value;
  // `private` alone would let a browser guess a lifetime.
  if (forbidsSharing(value)) return PRIVATE_NO_CACHE;
  if (isNoCache(value)) return "no-cache";
  return hasZeroLifetime(value) ? withoutLifetime(value) : undefined;
}

/** The longest that a policy header lets any cache reuse the response, in seconds. */
export function lifetimeIn(name: string, value: string): number {
  if (name === "expires") return secondsUntil(value);
  if (name !== "x-accel-expires") return longestLifetime(value);
  // nginx takes a number of seconds, or `@` and a Unix time.
  return value.startsWith("@") ? Number(value.slice(1)) - Date.now() / 1000 : Number(value);
}

/** For an error that replaces a resource, and must not inherit that resource's lifetime. */
export function keepOnlyRestrictions(headers: Headers): void {
  for (const name of headers.namesWhere(isPolicyHeader)) {
    headers.set(name, restrictionIn(name, headers.get(name) as string));
  }
}

export function hasFutureExpires(headers: Headers): boolean {
  const expires = headers.get("expires");
  return expires !== undefined && expires !== LONG_AGO && secondsUntil(expires) > 0;
}

export function removeFutureExpires(headers: Headers): void {
  if (hasFutureExpires(headers)) headers.remove("expires");
}

/** For the 500 that replaces a response when a user's callback has thrown. */
export function forbidStoring(headers: Headers): void {
  headers.set("Cache-Control", "no-store");
}
