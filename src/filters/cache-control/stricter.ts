// Joins the two policies that a function returns when a request has two paths.

import type { CachePolicy, Directives } from "../../cache-policy/choose.js";
import {
  forbidsReuse,
  isNoCache,
  isNoStore,
  longestLifetime,
  secondsIn,
  stricterOf,
  withoutLifetime,
  withSharedMaxAge,
} from "../../cache-policy/directives.js";
import { withExpiresAsMaxAge } from "../../cache-policy/tighten.js";
import { directivesFrom } from "./directives.js";
import { impliedExpires } from "./options.js";

type Answer = CachePolicy | undefined;

export function isSamePolicy(one: Answer, other: Answer): boolean {
  return JSON.stringify(one) === JSON.stringify(other);
}

/** A policy for this status that allows no more than either does. */
export function stricterPolicy(one: Answer, other: Answer, status: number): CachePolicy {
  const forStatus = (policy: Answer): Answer =>
    policy?.statuses?.includes(status) === false ? undefined : policy;
  const [a, b] = [forStatus(one), forStatus(other)];
  const value = stricterOf(headerOf(a), headerOf(b));
  const forCdn = a?.cdn || b?.cdn ? stricterOf(cdnHeaderOf(a), cdnHeaderOf(b)) : "";
  const [cacheControl, cdn] = [directivesIn(value), directivesIn(forCdn)];
  const hasLifetime = longestLifetime(`${value}, ${forCdn}`) > 0;
  const sendsExpires = a?.expires !== undefined || b?.expires !== undefined;
  const expires = impliedExpires({
    noStore: isNoStore(value),
    noCache: isNoCache(value),
    maxAge: secondsIn(value, "max-age"),
    sMaxAge: secondsIn(value, "s-maxage"),
  });
  return {
    cacheControl,
    cdn,
    expires: sendsExpires ? expires : undefined,
    hasLifetime,
    allowsReuse: [cacheControl, cdn].some((each) => each && !forbidsReuse(each.value)),
    isImmutable: hasLifetime && Boolean(a?.isImmutable && b?.isImmutable),
    noTransform: Boolean(a?.noTransform || b?.noTransform),
    statuses: a?.statuses && b?.statuses && [status],
    vary: [...new Set([one?.vary, other?.vary])].filter(Boolean).join(", "),
    // Putting a lifetime in place of the handler's policy takes the consent of both.
    override: Boolean(hasLifetime ? a?.override && b?.override : a?.override || b?.override),
    final: Boolean(a?.final || b?.final),
  };
}

/** A fixed `expires` counts as a `max-age`, so that it can be compared with one. */
function headerOf(policy: Answer): string {
  const value = policy?.cacheControl?.value ?? "";
  return typeof policy?.expires === "string" ? withExpiresAsMaxAge(value, policy.expires) : value;
}

function cdnHeaderOf(policy: Answer): string {
  return withSharedMaxAge(policy?.cdn?.value ?? headerOf(policy));
}

function directivesIn(value: string): Directives | undefined {
  return value === "" ? undefined : directivesFrom(value, withoutLifetime(value) !== value);
}
