// Putting the CORS headers on a response.

import type { IncomingMessage } from "node:http";
import { type Exchange, FinalStep } from "../../core/exchange.js";
import { onHead } from "../../core/stage.js";
import { varyHeadersOn } from "../../core/vary.js";
import { show } from "../../diagnostics/show.js";
import type { Headers } from "../../headers/headers.js";
import { keyOf } from "../../http/fields.js";
import { revalidates, updatesStoredCopy } from "../../http/request.js";
import type { CorsPolicy } from "./policy.js";
import { CORS_HEADERS, isCorsHeader, PREFLIGHT_TERMS, type PreflightTerm } from "./terms.js";

/** What one `cors` allows the origin of one request. */
export interface Permission {
  /** It is missing if the function that chooses the options has failed. */
  readonly policy?: CorsPolicy | undefined;
  vary: string | undefined;
  /** The value for `Access-Control-Allow-Origin`. Without one, nothing is allowed. */
  origin?: string | undefined;
  /** What a preflight is allowed. */
  readonly preflight?: Record<PreflightTerm, string>;
}

/** Sets the headers now, in place of any CORS headers that the response has. */
export function setCorsHeaders(
  req: IncomingMessage,
  headers: Headers,
  { policy, origin, preflight }: Permission,
): void {
  const allowed = origin === undefined ? undefined : policy;
  const lost =
    !preflight && allowed?.exposesByDefault && headers.get("access-control-expose-headers");
  if (lost) {
    const message = `a handler exposes the headers ${show(lost)}, but cors has replaced Access-Control-Expose-Headers. List them in "exposedHeaders", or set it to [].`;
    allowed.warn(message, req);
  }
  headers.removeWhere(isCorsHeader);
  if (!preflight && policy?.exposeTiming) headers.set("Timing-Allow-Origin", origin);
  if (!allowed) return;
  headers.set(CORS_HEADERS.origin, origin);
  if (allowed.credentials) headers.set(CORS_HEADERS.credentials, "true");
  if (preflight) {
    for (const term of PREFLIGHT_TERMS)
      headers.set(CORS_HEADERS[term], preflight[term] || undefined);
  } else if (allowed.exposedHeaders.length > 0) {
    headers.set(CORS_HEADERS.exposedHeaders, allowed.exposedHeaders.join(", "));
  }
}

/**
 * As the response goes out, sets the headers for what all of `permissions` allow. Until then, the
 * caller may still fill them in, and add to the list.
 */
export function setCorsHeadersLater(exchange: Exchange, permissions: readonly Permission[]): void {
  onHead(exchange, "cors", setAllowedHeaders, permissions);
  const { headers } = exchange.req;
  if (headers.origin !== undefined && revalidates(headers)) {
    exchange.onFinalHead(
      "cors",
      FinalStep.changeHeaders,
      (all) => overwriteStored(exchange, all),
      permissions,
    );
  }
}

function setAllowedHeaders(exchange: Exchange, permissions: readonly Permission[]): void {
  const permission = permissions.reduce(narrow);
  setCorsHeaders(exchange.req, exchange.headers, permission);
  if (permission.vary !== undefined) varyHeadersOn(exchange, permission.vary);
}

/** What both allow. A later `cors` can take a permission away, and never add one. */
function narrow(first: Permission, later: Permission): Permission {
  // Each is "Origin" or a list that starts with it.
  const vary = (later.vary?.length ?? 0) > (first.vary?.length ?? 0) ? later.vary : first.vary;
  const [ours, theirs] = [first.policy, later.policy];
  if (!ours || !theirs || !first.origin || !later.origin) return { policy: ours, vary };
  const policy = {
    ...ours,
    credentials: ours.credentials && theirs.credentials,
    exposedHeaders: exposedByBoth(ours, theirs),
    exposeTiming: ours.exposeTiming && theirs.exposeTiming,
  };
  return { policy, vary, origin: first.origin === "*" ? later.origin : first.origin };
}

function exposedByBoth(first: CorsPolicy, later: CorsPolicy): readonly string[] {
  if (first.exposedHeaders.includes("*")) return later.exposedHeaders;
  return first.exposedHeaders.filter((name) => exposes(later, name));
}

function exposes({ exposedHeaders }: CorsPolicy, name: string): boolean {
  return exposedHeaders.some((each) => each === "*" || each.toLowerCase() === name.toLowerCase());
}

/** Whether `later` has options that cannot take effect, because `first` came before it. */
export function asksForMore(first: Permission, later: Permission): boolean {
  const [ours, theirs] = [first.policy, later.policy];
  if (!ours || !theirs || later.origin === undefined) return false;
  return (
    (first.origin !== "*" && first.origin !== later.origin) ||
    (theirs.credentials && !ours.credentials) ||
    (theirs.exposeTiming && !ours.exposeTiming) ||
    theirs.exposedHeaders.some((name) => !exposes(ours, name)) ||
    // The first alone answers a preflight.
    PREFLIGHT_TERMS.some(
      (term) => ![undefined, ours.givenTerms[term]].includes(theirs.givenTerms[term]),
    )
  );
}

/**
 * No page can have this origin (RFC 6761 6.4). `null` would not do: sandboxed pages have that one.
 */
const NOBODY = "https://denied.invalid";

const ALLOWS_NOTHING = [
  [CORS_HEADERS.origin, NOBODY],
  [CORS_HEADERS.credentials, "false"],
  [CORS_HEADERS.exposedHeaders, ""],
  ["Timing-Allow-Origin", NOBODY],
] as const;

/**
 * A browser keeps each stored header that a 304 leaves out, and the stored response may have been
 * made for an origin that was allowed more. So the 304 must spell out what it does not allow. With
 * no `Origin` there is no need: the response varies on that, so a request that has one revalidates.
 * Nor is there if fixed options allow the origin, since they gave the stored response the same.
 */
function overwriteStored({ req, res, headers }: Exchange, all: readonly Permission[]): void {
  const isAsStored = all.every(({ policy, origin }) => origin && !policy?.isPerRequest);
  if (isAsStored || !updatesStoredCopy(req.headers, res.statusCode)) return;
  for (const [name, value] of ALLOWS_NOTHING) {
    if (!headers.has(keyOf(name))) headers.set(name, value);
  }
}
