import {
  hasFileDefault,
  keepCookiesPrivate,
  type PolicyState,
  policyState,
} from "../../caching/cache-policy.js";
import { EXPIRES, expireAfter } from "../../caching/expires.js";
import { addVary } from "../../caching/vary.js";
import type { Exchange } from "../../core/exchange.js";
import { debug, debugging } from "../../diagnostics/debug.js";
import type { Headers } from "../../headers/headers.js";
import { isFormOf } from "../../http/cache-directives.js";
import { isRead } from "../../http/target.js";
import { isPageForAsset } from "./assets.js";
import type { Header } from "./directives.js";
import type { Policy } from "./policy.js";

/** One `cacheControl`'s part in one response. */
export interface Mount {
  /** The `CDN-Cache-Control` that it set. */
  cdn: Header | undefined;
}

/** Applies the policy of one `mount`, as the head passes it. */
export function applyPolicy(exchange: Exchange, mount: Mount, policy: Policy | undefined): void {
  const { req, headers } = exchange;
  const state = policyState(exchange);
  retract(state, headers, mount);
  if (!policy) return;
  if (policy.vary !== "") addVary(headers, policy.vary);
  const { header, cdn, expires } = policy;
  // A policy for CDNs alone leaves `Cache-Control` to the mounts before it.
  const speaks = header.value !== "" || expires !== undefined;
  if (state.header !== undefined || !(speaks || cdn)) return;

  if (speaks) state.owner ??= mount;
  const given = headers.read("cache-control");
  const yields = given !== undefined && !policy.override && !hasFileDefault(exchange);
  const obstacle = yields
    ? "the handler set its own Cache-Control"
    : obstacleTo(exchange, policy, (state.owner ?? mount) === mount);
  if (debugging && obstacle) debug(req, "cacheControl", `no lifetime: ${obstacle}`);

  // A CDN that finds its own header ignores `Cache-Control`, so ours must not outrank the handler's.
  const cdnIsOpen = cdn && (policy.override || headers.read(cdn.field.key) === undefined);
  if (cdnIsOpen && (!obstacle || cdn.values.noStore)) {
    mount.cdn = cdn;
    headers.put(cdn.field, cdn.value);
    keepCookiesPrivate(exchange, cdn);
  }
  if (yields || !speaks) return;
  if (!obstacle || header.values.noStore) {
    if (given !== undefined) headers.remove("cache-control").remove("expires");
    if (header.value !== "") headers.put(header.field, header.value);
    if (typeof expires === "number") expireAfter(exchange, expires);
    else if (expires !== undefined) headers.put(EXPIRES, expires);
    state.header = header.value;
    keepCookiesPrivate(exchange, header);
  } else if (obstacle === PAGE_FOR_ASSET) {
    // With no policy at all, a cache would guess a lifetime from `Last-Modified`.
    if (!header.values.private && (given !== undefined || !headers.has("last-modified"))) return;
    state.header = header.values.private ? "private, no-cache" : "no-cache";
    headers.put(header.field, state.header);
  }
}

const PAGE_FOR_ASSET = "HTML answers a request for an asset";

/** Why this response is to have no lifetime, if it is not. */
function obstacleTo(exchange: Exchange, policy: Policy, innermost: boolean): string | undefined {
  const { req, res } = exchange;
  const status = res.statusCode;
  if (!innermost) return "a cacheControl mounted later has the say";
  if (!isRead(req.method)) return `the method is ${req.method}`;
  // A 416 answers one `Range` header, which is no part of a cache's key.
  if (!policy.statuses.has(status) || status === 416) return `the status is ${status}`;
  return policy.grantsLifetime && isPageForAsset(exchange) ? PAGE_FOR_ASSET : undefined;
}

/** If the host refused a head that we edited, its lifetime must not stay on the error that follows. */
function retract(state: PolicyState, headers: Headers, mount: Mount): void {
  const { cdn } = mount;
  if (cdn && isFormOf(cdn.value, headers.read(cdn.field.key))) headers.remove(cdn.field.key);
  if (state.owner !== mount) return;
  if (state.header !== undefined && isFormOf(state.header, headers.get("cache-control") ?? "")) {
    headers.remove("cache-control").remove("expires");
  }
  state.owner = state.header = undefined;
}
