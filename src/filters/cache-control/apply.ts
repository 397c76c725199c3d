import { hasFileDefault, keepCookiesPrivate } from "../../caching/cache-policy.js";
import { EXPIRES, expireAfter, LONG_AGO } from "../../caching/expires.js";
import { addVary } from "../../caching/vary.js";
import type { Exchange } from "../../core/exchange.js";
import type { RoutePolicy } from "../../core/shared.js";
import { debug, debugging } from "../../diagnostics/debug.js";
import { hasRequestBody } from "../../host/connection.js";
import type { MountPath } from "../../host/express-mounts.js";
import {
  ALWAYS_ASK,
  forbidsSharing,
  isFormOf,
  isNoCache,
  isNoStore,
} from "../../http/cache-directives.js";
import { isEdgePolicy, isPolicyField, restrictionIn } from "../../http/policy-fields.js";
import { isRead } from "../../http/target.js";
import { isPageForAsset } from "./assets.js";
import type { Header } from "./directives.js";
import type { Policy } from "./policy.js";

/** One request's passage through one `cacheControl`. */
export interface Visit extends RoutePolicy {
  readonly mountPath: MountPath | undefined;
  /** The response is a 304, and nothing shows the content type of its 200. */
  typeUnknown?: boolean;
  /** The `CDN-Cache-Control` that it set. */
  cdn?: string;
}

const HANDLER_WINS = "the handler set its own Cache-Control";
const PAGE_FOR_ASSET = "HTML answers a request for an asset";
const HAS_BODY = "the request has a body";

/** Applies one mount's policy as the head passes it. Those mounted later have had their turn. */
export function applyPolicy(exchange: Exchange, visit: Visit, policy: Policy | undefined): void {
  const { req, shared } = exchange;
  undoEarlierRun(exchange, visit);
  if (!policy) return;
  if (policy.vary !== "") addVary(exchange.headers, policy.vary);
  const replayed = shared.policyBehindCache?.route;
  const settled = shared.routePolicy?.applied !== undefined || typeof replayed === "string";
  if (settled || !(policy.setsCacheControl || policy.cdn)) return;

  const outranked = shared.routePolicy !== undefined || replayed === null;
  // A policy that has only `vary` or `cdn` leaves `Cache-Control` to the mounts before it.
  if (policy.setsCacheControl) shared.routePolicy ??= visit;
  const obstacle = obstacleTo(exchange, visit, policy, outranked);
  if (debugging && obstacle) debug(req, "cacheControl", `no lifetime: ${obstacle}`);
  if (obstacle) applyRestriction(exchange, visit, policy, obstacle);
  else applyWhole(exchange, visit, policy);
}

/** Why this response is to have no lifetime, if it is not. */
function obstacleTo(
  exchange: Exchange,
  visit: Visit,
  policy: Policy,
  outranked: boolean,
): string | undefined {
  const { req, res } = exchange;
  const status = res.statusCode;
  if (!policy.override && hasHandlersPolicy(exchange)) return HANDLER_WINS;
  if (outranked) return "a cacheControl mounted later has the say";
  if (!isRead(req.method)) return `the method is ${req.method}`;
  // A cache would give a stored 416 to requests with any `Range`, or with none.
  if (!policy.statuses.has(status) || status === 416) return `the status is ${status}`;
  if (!policy.override && forbidsReuseTheOldWay(exchange))
    return "the handler's Expires or Pragma forbids one";
  // The handler can read that body, but no cache tells requests apart by it.
  if (policy.mayGrant && hasRequestBody(exchange)) return HAS_BODY;
  return policy.grantsLifetime && isPageForAsset(exchange, visit, policy)
    ? PAGE_FOR_ASSET
    : undefined;
}

function hasHandlersPolicy(exchange: Exchange): boolean {
  const existing = exchange.headers.read("cache-control");
  if (existing === undefined || existing === exchange.shared.routePolicy?.restriction) return false;
  return !hasFileDefault(exchange);
}

function forbidsReuseTheOldWay({ headers }: Exchange): boolean {
  const expires = headers.read("expires");
  const pragma = headers.read("pragma");
  const hasExpired = expires !== undefined && restrictionIn("expires", expires) !== undefined;
  return hasExpired || (pragma !== undefined && isNoCache(pragma));
}

/** Whether the handler has kept this response from some edge cache, which ours must not undo. */
function restrictsAnEdge({ headers }: Exchange): boolean {
  return headers
    .namesWhere(isEdgePolicy)
    .some((name) => restrictionIn(name, headers.get(name) as string));
}

function applyWhole(exchange: Exchange, visit: Visit, policy: Policy): void {
  const { headers } = exchange;
  const { header, cdn, expires } = policy;
  makeRoom(exchange, policy);
  if (cdn && (policy.override || !restrictsAnEdge(exchange)))
    applyForCdn(exchange, visit, cdn, cdn.value, policy.override);
  if (!policy.setsCacheControl) return;
  if (header.value !== "") headers.put(header.field, header.value);
  if (typeof expires === "number") expireAfter(exchange, expires);
  else if (expires !== undefined) headers.put(EXPIRES, expires);
  visit.applied = header.value;
  keepCookiesPrivate(exchange, header);
}

/** A restriction suits every response, so only a lifetime and `public` are held back. */
function applyRestriction(
  exchange: Exchange,
  visit: Visit,
  policy: Policy,
  obstacle: string,
): void {
  const { res, headers, shared } = exchange;
  const { header, cdn } = policy;
  if (policy.hasStatuses && !policy.statuses.has(res.statusCode)) return;
  const existing = headers.read("cache-control");
  const restriction = header.restriction ?? restrictionFor(exchange, visit, obstacle);
  const replaces = restriction && obstacle !== HANDLER_WINS && !isNoStore(existing);
  if (replaces) {
    // The route may have set a restriction of its own, and the stricter of the two holds.
    const earlier = shared.routePolicy?.restriction;
    const value =
      !earlier || isNoStore(restriction) ? restriction : stricterOf(earlier, restriction);
    makeRoom(exchange, policy);
    headers.put(header.field, value);
    if (policy.expires === LONG_AGO) headers.put(EXPIRES, LONG_AGO);
    shared.routePolicy ??= visit;
    shared.routePolicy.restriction = value;
    keepCookiesPrivate(exchange, { field: header.field, value });
  }
  // A CDN that finds its own header ignores `Cache-Control`, which may be the handler's and
  // stricter.
  const forCdn = obstacle !== HANDLER_WINS || cdn?.values.noStore ? cdn?.restriction : undefined;
  if (cdn && forCdn) applyForCdn(exchange, visit, cdn, forCdn, policy.override);
}

/** What a response needs when the policy has no restriction, and a cache would guess a lifetime. */
function restrictionFor({ headers }: Exchange, visit: Visit, obstacle: string): string | undefined {
  if (obstacle === HAS_BODY) return ALWAYS_ASK;
  const invitesGuess = !headers.has("cache-control");
  return obstacle === PAGE_FOR_ASSET && invitesGuess && !visit.typeUnknown ? "no-cache" : undefined;
}

function stricterOf(one: string, other: string): string {
  return one !== other && forbidsSharing(`${one}, ${other}`) ? ALWAYS_ASK : one;
}

/**
 * Takes away what the policy replaces. With `override`, that is every policy header of the
 * handler's.
 */
function makeRoom({ headers, shared }: Exchange, { override, setsCacheControl }: Policy): void {
  if (override) {
    const cdnIsOurs = shared.cdnPolicySet || shared.policyBehindCache?.cdn;
    for (const name of headers.namesWhere(setsCacheControl ? isPolicyField : isEdgePolicy)) {
      if (!(cdnIsOurs && name === "cdn-cache-control")) headers.remove(name);
    }
  } else if (setsCacheControl && headers.read("cache-control") !== undefined) {
    headers.remove("cache-control").remove("expires");
  }
}

function applyForCdn(
  exchange: Exchange,
  visit: Visit,
  { field }: Header,
  value: string,
  override: boolean,
): void {
  if (!override && exchange.headers.read(field.key) !== undefined) return;
  exchange.headers.put(field, value);
  exchange.shared.cdnPolicySet = true;
  visit.cdn = value;
  keepCookiesPrivate(exchange, { field, value });
}

/**
 * If the host refused a head that we had edited, our policy must not stay on the error that
 * follows.
 */
function undoEarlierRun({ headers, shared }: Exchange, visit: Visit): void {
  if (visit.cdn && isFormOf(visit.cdn, headers.get("cdn-cache-control")))
    headers.remove("cdn-cache-control");
  if (shared.routePolicy !== visit) return;
  const ours = visit.applied ?? visit.restriction;
  if (ours !== undefined && isFormOf(ours, headers.get("cache-control") ?? "")) {
    headers.remove("cache-control").remove("expires");
  }
  shared.routePolicy = visit.applied = visit.restriction = undefined;
}
