import { hasFileDefault, keepCookiesPrivate } from "../../caching/cache-policy.js";
import { EXPIRES, expireAfter } from "../../caching/expires.js";
import { addVary } from "../../caching/vary.js";
import type { Exchange } from "../../core/exchange.js";
import { debug, debugging } from "../../diagnostics/debug.js";
import { ALWAYS_ASK, isFormOf } from "../../http/cache-directives.js";
import { isRead } from "../../http/target.js";
import { isPageForAsset } from "./assets.js";
import type { Header } from "./directives.js";
import type { Policy } from "./policy.js";

/** Stands for one `cacheControl` on one response. */
export interface Mount {
  /** The `CDN-Cache-Control` that it set. */
  cdn: Header | undefined;
}

const PAGE_FOR_ASSET = "HTML answers a request for an asset";

/**
 * Applies the policy of one mount, as the head passes it. Those mounted later have had their turn.
 */
export function applyPolicy(exchange: Exchange, mount: Mount, policy: Policy | undefined): void {
  const { req, headers, shared } = exchange;
  undoEarlierRun(exchange, mount);
  if (!policy) return;
  if (policy.vary !== "") addVary(headers, policy.vary);
  const { header, cdn, expires } = policy;
  // A policy that has only `vary` or `cdn` leaves `Cache-Control` to the mounts before it.
  const setsCacheControl = header.value !== "" || expires !== undefined;
  if (shared.appliedPolicy !== undefined || !(setsCacheControl || cdn)) return;

  if (setsCacheControl) shared.policyOwner ??= mount;
  const existing = headers.read("cache-control");
  const handlerWins = existing !== undefined && !policy.override && !hasFileDefault(exchange);
  const obstacle = handlerWins
    ? "the handler set its own Cache-Control"
    : obstacleTo(exchange, mount, policy);
  if (debugging && obstacle) debug(req, "cacheControl", `no lifetime: ${obstacle}`);

  // A CDN that finds its own header ignores `Cache-Control`.
  // So an obstacle keeps that header off too.
  const maySetCdn = cdn && (policy.override || headers.read(cdn.field.key) === undefined);
  if (maySetCdn && (!obstacle || cdn.values.noStore)) {
    mount.cdn = cdn;
    headers.put(cdn.field, cdn.value);
    keepCookiesPrivate(exchange, cdn);
  }
  if (handlerWins || !setsCacheControl) return;
  if (!obstacle || header.values.noStore) {
    if (existing !== undefined) headers.remove("cache-control").remove("expires");
    if (header.value !== "") headers.put(header.field, header.value);
    if (typeof expires === "number") expireAfter(exchange, expires);
    else if (expires !== undefined) headers.put(EXPIRES, expires);
    shared.appliedPolicy = header.value;
    shared.policyOverrides = policy.override;
    keepCookiesPrivate(exchange, header);
  } else if (obstacle === PAGE_FOR_ASSET) {
    // The page gets no lifetime. But it must stay private if the policy is, and a cache would guess
    // a lifetime for a response that has `Last-Modified` and no policy at all.
    const cacheWouldGuess = existing === undefined && headers.has("last-modified");
    if (!header.values.private && !cacheWouldGuess) return;
    shared.appliedPolicy = header.values.private ? ALWAYS_ASK : "no-cache";
    headers.put(header.field, shared.appliedPolicy);
  }
}

/** Why this response is to have no lifetime, if it is not. */
function obstacleTo(exchange: Exchange, mount: Mount, policy: Policy): string | undefined {
  const { req, res, shared } = exchange;
  const status = res.statusCode;
  if ((shared.policyOwner ?? mount) !== mount) return "a cacheControl mounted later has the say";
  if (!isRead(req.method)) return `the method is ${req.method}`;
  // A cache would give a stored 416 to requests with any `Range`, or with none.
  if (!policy.statuses.has(status) || status === 416) return `the status is ${status}`;
  return policy.grantsLifetime && isPageForAsset(exchange) ? PAGE_FOR_ASSET : undefined;
}

/**
 * If the host refused a head that we had edited,
 * our lifetime must not stay on the error that follows.
 */
function undoEarlierRun({ headers, shared }: Exchange, mount: Mount): void {
  const { cdn } = mount;
  if (cdn && isFormOf(cdn.value, headers.read(cdn.field.key))) headers.remove(cdn.field.key);
  if (shared.policyOwner !== mount) return;
  const applied = shared.appliedPolicy;
  if (applied !== undefined && isFormOf(applied, headers.get("cache-control") ?? "")) {
    headers.remove("cache-control").remove("expires");
  }
  shared.policyOwner = shared.appliedPolicy = undefined;
}
