// A cache lays the headers of a 304 over the copy that it has, and keeps those that the 304 leaves
// out (RFC 9111 3.2). That copy may have been made for another user, under a looser policy. So
// where the 200 would simply go without a policy header, the 304 has to overwrite the stored one.

import { type Exchange, type FinalRule, Turn } from "../core/exchange.js";
import type { Headers } from "../headers/headers.js";
import {
  ALWAYS_ASK,
  forbidsSharing,
  isNoCache,
  outranksExpires,
} from "../http/cache-directives.js";
import { fieldName } from "../http/fields.js";
import { strictPolicy } from "../http/policy-fields.js";
import { updatesStoredCopy } from "../http/revalidation.js";
import { CACHE_CONTROL, CDN_CACHE_CONTROL } from "./cache-policy.js";
import { EXPIRES, LONG_AGO } from "./expires.js";

/**
 * What a filter may have sent for another request, and so what the copy may hold.
 * - `same`: the filter sets no policy, or the same one for every request.
 * - `cdn`: it has a policy for CDNs, which it leaves off some responses.
 * - `any`: it chooses a policy, or none, for each request.
 */
export type PolicyOfCopy = "same" | "cdn" | "any";

const OTHER_EDGES = ["Surrogate-Control", "Edge-Control", "X-Accel-Expires"].map(fieldName);

const OVERWRITE: FinalRule<PolicyOfCopy> = {
  label: "cacheControl",
  turn: Turn.review,
  run({ req, res, headers }, known) {
    if (!updatesStoredCopy(req.headers, res.statusCode)) return;
    // A cookie joins the copy too, which a handler may have made public for an anonymous user.
    const stored = headers.has("set-cookie") ? "any" : known;
    const policy = headers.read("cache-control") ?? (stored === "any" ? ALWAYS_ASK : undefined);
    if (policy === undefined) return;
    if (!headers.has("cache-control")) headers.put(CACHE_CONTROL, policy);
    const closes = forbidsSharing(policy) || (stored === "any" && isNoCache(policy));
    if ((closes || stored !== "same") && !headers.has("cdn-cache-control")) {
      headers.put(CDN_CACHE_CONTROL, policyForCdn(policy, headers));
    }
    for (const field of closes ? OTHER_EDGES : []) {
      if (!headers.has(field.key)) headers.put(field, strictPolicy(field.key));
    }
    if (!headers.has("expires") && !outranksExpires(policy)) headers.put(EXPIRES, LONG_AGO);
  },
};

/**
 * The `CDN-Cache-Control` that means what leaving it out would. A CDN that finds that header
 * ignores `Cache-Control` and `Expires`, and need know no lifetime but `max-age` (RFC 9213 2.1 and
 * 2.2).
 */
function policyForCdn(policy: string, headers: Headers): string {
  const shared = /\bs-maxage=(\d+)/i.exec(policy)?.[1];
  if (shared)
    return [`max-age=${shared}`, ...policy.split(/\s*,\s*/).filter(isNoLifetime)].join(", ");
  const expires = headers.read("expires");
  if (expires === undefined || forbidsSharing(policy) || outranksExpires(policy)) return policy;
  const seconds = Math.floor((Date.parse(expires) - Date.now()) / 1000);
  return `${policy}, max-age=${Math.max(seconds || 0, 0)}`;
}

function isNoLifetime(directive: string): boolean {
  return !/^(?:max-age|s-maxage)=/i.test(directive);
}

/** Sees that a 304 leaves nothing of a looser policy in the copy that it updates. */
export function overwriteStoredPolicy(exchange: Exchange, stored: PolicyOfCopy): void {
  exchange.onFinalHead(OVERWRITE, stored);
}
