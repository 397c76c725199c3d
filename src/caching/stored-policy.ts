// A cache lays the headers of a 304 over the copy that it has, and keeps those that the 304 leaves
// out (RFC 9111 3.2). That copy may have been made for another user, under a looser policy. So
// where the 200 would simply go without a policy header, the 304 has to overwrite the stored one.

import { type Exchange, type FinalRule, Turn } from "../core/exchange.js";
import { ALWAYS_ASK, forbidsSharing, outranksExpires } from "../http/cache-directives.js";
import { updatesStoredCopy } from "../http/revalidation.js";
import { CACHE_CONTROL, CDN_CACHE_CONTROL } from "./cache-policy.js";
import { EXPIRES, LONG_AGO } from "./expires.js";

/**
 * What a filter may have sent for another request, and so what the copy may hold.
 * - `unknown`: the filter sets no policy, or the same one for every request.
 * - `cdn`: it has a policy for CDNs, which it leaves off some responses.
 * - `any`: it chooses a policy, or none, for each request.
 */
export type PolicyOfCopy = "unknown" | "cdn" | "any";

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
    if (!headers.has("expires") && !outranksExpires(policy)) headers.put(EXPIRES, LONG_AGO);
    // A CDN obeys its own header in place of `Cache-Control` (RFC 9213 2.2). Giving both the same
    // value means what leaving the CDN's out means on a 200.
    const cdnMayBeLooser = stored !== "unknown" || forbidsSharing(policy);
    if (cdnMayBeLooser && !headers.has("cdn-cache-control")) headers.put(CDN_CACHE_CONTROL, policy);
  },
};

/** Sees that a 304 leaves nothing of a looser policy in the copy that it updates. */
export function overwriteStoredPolicy(exchange: Exchange, stored: PolicyOfCopy): void {
  exchange.onFinalHead(OVERWRITE, stored);
}
