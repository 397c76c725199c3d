import type { Exchange } from "../../core/exchange.js";
import type { Headers } from "../../headers/headers.js";
import { debug, debugging } from "../../host/debug.js";
import { privateForm } from "../../http/cache-directives.js";
import { isRead } from "../../http/target.js";
import {
  hasFileDefault,
  keepCookiesPrivate,
  type PolicyState,
  policyState,
} from "../../validation/cache-policy.js";
import { EXPIRES, expireAfter } from "../../validation/expires.js";
import { addVary } from "../../validation/vary.js";
import { isPageForAsset } from "./assets.js";
import type { Policy } from "./policy.js";

/** Applies the policy of one `mount`, as the head passes it. */
export function applyPolicy(exchange: Exchange, mount: object, policy: Policy | undefined): void {
  const { req, headers } = exchange;
  const state = policyState(exchange);
  if (state.owner === mount) retract(state, headers);
  if (!policy) return;
  if (policy.vary !== "") addVary(headers, policy.vary);
  const { header, expires } = policy;
  if (state.header !== undefined || (header.value === "" && expires === undefined)) return;

  state.owner ??= mount;
  const obstacle = obstacleTo(exchange, policy, state.owner === mount);
  if (obstacle) {
    if (debugging) debug(req, "cacheControl", `no lifetime: ${obstacle}`);
    return;
  }
  const given = headers.read("cache-control");
  if (policy.grantsLifetime && isPageForAsset(exchange)) {
    if (debugging) debug(req, "cacheControl", "no lifetime: HTML answers a request for an asset");
    // With no policy at all, a cache would guess a lifetime from `Last-Modified`.
    if (policy.private || (given === undefined && headers.has("last-modified"))) {
      state.header = policy.private ? "private, no-cache" : "no-cache";
      headers.put(header.field, state.header);
    }
    return;
  }
  if (given !== undefined) headers.remove("cache-control").remove("expires");
  if (header.value !== "") headers.put(header.field, header.value);
  if (typeof expires === "number") expireAfter(exchange, expires);
  else if (expires !== undefined) headers.put(EXPIRES, expires);
  state.header = header.value;
  keepCookiesPrivate(exchange, header);
}

/** Why the policy does not go on this response, if it does not. */
function obstacleTo(exchange: Exchange, policy: Policy, innermost: boolean): string | undefined {
  const { req, res, headers } = exchange;
  const status = res.statusCode;
  if (!policy.noStore) {
    if (!innermost) return "a cacheControl mounted later has the say";
    if (!isRead(req.method)) return `the method is ${req.method}`;
    // A 416 answers one `Range` header, which is no part of a cache's key.
    if (!policy.statuses.has(status) || status === 416) return `the status is ${status}`;
  }
  const open = headers.read("cache-control") === undefined || policy.override;
  return open || hasFileDefault(exchange) ? undefined : "the handler set its own Cache-Control";
}

/** The host refused the head that we edited. Its lifetime must not stay on the error that follows. */
function retract(state: PolicyState, headers: Headers): void {
  const current = headers.get("cache-control") ?? "";
  const { header } = state;
  if (header !== undefined && (current === header || current === privateForm(header))) {
    headers.remove("cache-control").remove("expires");
  }
  state.owner = state.header = undefined;
}
