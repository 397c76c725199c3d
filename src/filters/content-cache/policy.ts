// Whose cache policy a response has as it passes the cache, so that a hit can be treated alike.

import { FILE_DEFAULT, hasFileDefault } from "../../caching/cache-policy.js";
import { expireAfter } from "../../caching/expires.js";
import type { Exchange } from "../../core/exchange.js";
import type { PolicyBehindCache } from "../../core/shared.js";
import type { Entry, StoredPolicy } from "./entry.js";

export function capturePolicy(exchange: Exchange): StoredPolicy {
  const { headers, shared } = exchange;
  const fileDefault = hasFileDefault(exchange);
  shared.policyBehindCache = { fileDefault };
  const maxAge = Number(/\bmax-age=(\d+)/.exec(headers.get("cache-control") ?? "")?.[1]);
  const untilExpiry = (Date.parse(headers.get("expires") ?? "") - Date.now()) / 1000;
  return {
    fileDefault,
    route: shared.routePolicy && (shared.routePolicy.applied ?? null),
    cdn: shared.cdnPolicySet || undefined,
    expiresAfter: Math.abs(untilExpiry - maxAge) < 2 ? maxAge : undefined,
  };
}

/** In an entry with no `policy`, the words of a file server's default are taken for that. */
export function policyOf({ headers, policy, hadCookie }: Entry): PolicyBehindCache {
  const fileDefault = policy?.fileDefault ?? headers.some(([, [line]]) => line === FILE_DEFAULT);
  return { ...policy, fileDefault, hadCookie };
}

export function restorePolicy(exchange: Exchange, entry: Entry, policy: PolicyBehindCache): void {
  exchange.shared.policyBehindCache = policy;
  if (entry.policy?.expiresAfter !== undefined) expireAfter(exchange, entry.policy.expiresAfter);
}
