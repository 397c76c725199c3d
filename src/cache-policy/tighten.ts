// The second of two steps. It runs on the headers as they are sent, after every middleware, and
// never lets a cache do more than they allowed before.

import type { Headers } from "../headers/headers.js";
import { keyOf } from "../http/fields.js";
import type { CachePolicy } from "./choose.js";
import {
  forbidsReuse,
  forbidsSharing,
  isNoCache,
  isNoStore,
  isStrict,
  longestLifetime,
  madePrivate,
  PRIVATE_NO_CACHE,
  restrict,
  secondsIn,
  withoutLifetime,
  withSharedMaxAge,
} from "./directives.js";
import {
  hasFutureExpires,
  isEdgeHeader,
  isPolicyHeader,
  LONG_AGO,
  lifetimeIn,
  removeFutureExpires,
  restrictEdge,
  secondsUntil,
} from "./fields.js";

/** What has happened to a response. */
export interface History {
  /** A 304 counts as a 200. */
  readonly status: number;
  /** The policies that its request has passed, whether or not they applied. */
  readonly policies: readonly CachePolicy[];
  /** It sets a cookie under a policy that our promises cover, or it is a hit whose miss set one. */
  readonly hasCookie: boolean;
  /** The `Expires` that we computed from a lifetime, if we did. */
  readonly derivedExpires: string | undefined;
  /** It is a 304 made without the handler, whose headers are unknown. */
  readonly skippedHandler: boolean;
  /** It is a 304 or a 206, whose headers a cache will copy to a response that it has stored. */
  readonly updatesCache: boolean;
  /** A function or a predicate chose its policy, and may have chosen another for other requests. */
  readonly chosenPerRequest: boolean;
  /** Called if the response is an error, and loses a lifetime that the app gave it. */
  readonly onLongError: () => void;
}

const OTHER_EDGE_HEADERS = ["Surrogate-Control", "Edge-Control", "X-Accel-Expires"];

/**
 * A lifetime up to this was most likely meant for the error. A longer one was meant for the page.
 */
const MAX_ERROR_SECONDS = 600;

/** False for options that have only `vary`, and so promise nothing about caching. */
export function hasDirectives({ cacheControl, cdn }: CachePolicy): boolean {
  return cacheControl !== undefined || cdn !== undefined;
}

export function tighten(headers: Headers, history: History): void {
  const { status, policies } = history;
  for (const policy of policies) {
    const applies = policy.statuses?.includes(status) ?? true;
    if (policy.final && applies) enforce(headers, policy);
  }
  if (status >= 400 && policies.some(hasDirectives)) {
    // A policy that lists this status allows its own lifetime, and no longer one from the handler.
    const listing = policies.filter(({ statuses }) => statuses?.includes(status));
    const limit = Math.max(MAX_ERROR_SECONDS, ...listing.map(lifetimeOf));
    if (withdrawLongLifetimes(headers, limit)) history.onLongError();
  }
  if (history.derivedExpires) expireIfPrivate(headers, history.derivedExpires);
  if (history.hasCookie) makePrivate(headers, history.updatesCache);
  if (history.skippedHandler) requireRevalidation(headers);
  if (history.updatesCache) overwriteCachedPolicy(headers, history);
}

function lifetimeOf({ cacheControl, cdn, expires }: CachePolicy): number {
  const lifetimes = [cacheControl, cdn].map((each) => longestLifetime(each?.value ?? ""));
  return Math.max(...lifetimes, typeof expires === "string" ? secondsUntil(expires) : 0);
}

/** Puts the restriction of a `final` policy in `Cache-Control`, and in every edge header. */
function enforce(headers: Headers, { cacheControl, cdn, expires }: CachePolicy): void {
  const restriction = cacheControl?.value ?? "";
  if (cacheControl) {
    headers.set("Cache-Control", restrict(headers.get("cache-control") ?? "", restriction));
    if (expires === LONG_AGO) headers.set("Expires", LONG_AGO);
    else if (isStrict(restriction)) removeFutureExpires(headers);
  }
  const atEdge = restrict(cdn?.value ?? "", restriction);
  addCdnHeader(headers);
  addOtherEdgeHeaders(headers);
  restrictEdgeHeaders(headers, atEdge);
}

/**
 * Makes caches revalidate an error whose lifetime is over `limit`. Returns true if it had one.
 */
function withdrawLongLifetimes(headers: Headers, limit: number): boolean {
  const long = headers
    .namesWhere(isPolicyHeader)
    .filter((name) => lifetimeIn(name, headers.get(name) as string) > limit);
  if (long.length === 0) return false;
  for (const name of long.filter(isEdgeHeader)) {
    headers.set(name, restrictEdge(name, headers.get(name) as string, "no-cache"));
  }
  const policy = headers.get("cache-control") ?? "";
  const losesLifetime =
    long.includes("cache-control") || (long.includes("expires") && !outranksExpires(policy));
  if (losesLifetime) headers.set("Cache-Control", restrict(policy, "no-cache"));
  if (losesLifetime || long.includes("expires")) headers.set("Expires", LONG_AGO);
  return true;
}

/** A shared cache that stored the response would give its cookie to the next visitor. */
function makePrivate(headers: Headers, updatesCache: boolean): void {
  const old = headers.get("cache-control");
  // With no policy, a 304 does not know what lifetime the stored response may have.
  const policy = madePrivate(old ?? (updatesCache ? "no-cache" : ""));
  if (policy !== old) headers.set("Cache-Control", policy);
  if (hasFutureExpires(headers)) {
    // Some shared caches read only `Expires`. The browser keeps its lifetime as a `max-age`.
    headers.set("Cache-Control", withExpiresAsMaxAge(policy, headers.get("expires") as string));
    headers.set("Expires", LONG_AGO);
  }
  for (const name of headers.namesWhere(isEdgeHeader)) {
    const value = headers.get(name) as string;
    // A header such as `Surrogate-Control: content="ESI/1.0"` says nothing about caching. But
    // Varnish ignores `private` beside it, and then only the cookie stops it. A hit has none.
    const isNeutral = /^(?:surrogate|edge)-control$/.test(name) && withoutLifetime(value) === value;
    if (!isNeutral || !headers.has("set-cookie"))
      headers.set(name, restrictEdge(name, value, "private"));
  }
}

/** A shared cache that reads only `Expires` does not know `private`. Browsers go by `max-age`. */
function expireIfPrivate(headers: Headers, derivedExpires: string): void {
  const isPrivate = forbidsSharing(headers.get("cache-control") ?? "");
  if (isPrivate && headers.get("expires") === derivedExpires) headers.set("Expires", LONG_AGO);
}

/**
 * This 304 may have a looser policy or a shorter `Vary` than the handler would give, and those
 * replace the cached ones. Unless it has neither, caches must revalidate before each use.
 */
function requireRevalidation(headers: Headers): void {
  if (!headers.has("vary") && headers.namesWhere(isPolicyHeader).length === 0) return;
  const old = headers.get("cache-control") ?? "";
  if (!forbidsReuse(old)) headers.set("Cache-Control", restrict(old, PRIVATE_NO_CACHE));
  restrictEdgeHeaders(headers, isNoStore(old) ? "no-store" : PRIVATE_NO_CACHE);
  removeFutureExpires(headers);
}

/**
 * A cache keeps every stored header that a 304 leaves out (RFC 9111 3.2). That does harm if the
 * stored response was made for someone else under a looser policy, or if it now gains a cookie. The
 * 304 must then send an explicit value for each policy header that its 200 would omit.
 */
function overwriteCachedPolicy(headers: Headers, history: History): void {
  const mayBeLooser = history.chosenPerRequest || headers.has("set-cookie");
  if (mayBeLooser && !headers.has("cache-control")) headers.set("Cache-Control", PRIVATE_NO_CACHE);
  const policy = headers.get("cache-control");
  if (policy === undefined) return;
  // The stored response may have a `cdn` policy that this one has gone without.
  if (mayBeLooser || history.policies.some(({ cdn }) => cdn)) addCdnHeader(headers);
  if (!mayBeLooser) return;
  if (isStrict(policy)) addOtherEdgeHeaders(headers);
  if (!headers.has("expires") && !outranksExpires(policy)) headers.set("Expires", LONG_AGO);
}

function addCdnHeader(headers: Headers): void {
  if (!headers.has("cdn-cache-control")) headers.set("CDN-Cache-Control", sameForCdn(headers));
}

/**
 * A `CDN-Cache-Control` with the same effect as sending none. A CDN that finds it ignores
 * `Cache-Control` and `Expires`, and need know no lifetime but `max-age` (RFC 9213 2.1 and 2.2).
 */
function sameForCdn(headers: Headers): string {
  const policy = headers.get("cache-control") ?? "";
  const expires = headers.get("expires");
  if (secondsIn(policy, "s-maxage") !== undefined) return withSharedMaxAge(policy);
  if (expires === undefined || forbidsSharing(policy)) return policy;
  return withExpiresAsMaxAge(policy, expires);
}

/** Adds the `max-age` that `expires` stands for, unless the policy already overrides `Expires`. */
export function withExpiresAsMaxAge(policy: string, expires: string): string {
  if (outranksExpires(policy)) return policy;
  const seconds = Math.floor(secondsUntil(expires));
  return `${policy}, max-age=${Math.max(seconds || 0, 0)}`;
}

function outranksExpires(policy: string): boolean {
  return isNoStore(policy) || isNoCache(policy) || secondsIn(policy, "max-age") !== undefined;
}

function restrictEdgeHeaders(headers: Headers, restriction: string): void {
  for (const name of headers.namesWhere(isEdgeHeader)) {
    headers.set(name, restrictEdge(name, headers.get(name) as string, restriction));
  }
}

/** Adds those that the response lacks, with a value that forbids storing it. */
function addOtherEdgeHeaders(headers: Headers): void {
  for (const name of OTHER_EDGE_HEADERS) {
    if (!headers.has(keyOf(name))) headers.set(name, restrictEdge(keyOf(name), "", "no-store"));
  }
}
