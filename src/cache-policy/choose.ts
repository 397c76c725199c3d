// The first of two steps. As the response passes each `cacheControl`, from the route's outwards to
// the app's, `choose` decides what that one gives it. The second step is in tighten.ts.

import { isRead } from "../http/request.js";
import { isNoStore, isStrict, PRIVATE_NO_CACHE } from "./directives.js";
import { LONG_AGO } from "./fields.js";

/** The directives that a `cacheControl` has for one header. */
export interface Directives {
  readonly value: string;
  readonly hasLifetimeOrPublic: boolean;
  /** What is left of them without a lifetime or `public`, if it restricts caches. */
  readonly restriction: string | undefined;
}

/** The options of one `cacheControl`, checked. */
export interface CachePolicy {
  /** `undefined` if the options have only `vary` or `cdn`. With only `expires`, its value is "". */
  readonly cacheControl: Directives | undefined;
  readonly cdn?: Directives | undefined;
  /** The value of `Expires`, or its seconds after `Date`. */
  readonly expires: string | number | undefined;
  /** Some cache may reuse the response without revalidating. */
  readonly hasLifetime?: boolean;
  /** It is anything but `no-store` or `private, no-cache`. */
  readonly allowsReuse?: boolean;
  readonly isImmutable?: boolean;
  readonly noTransform?: boolean;
  /** If the user listed statuses, the policy applies to no others. */
  readonly statuses?: readonly number[] | undefined;
  readonly vary: string;
  readonly override?: boolean;
  readonly final: boolean;
}

export interface Facts {
  readonly method: string | undefined;
  readonly requestHasBody: boolean;
  /** The request is for a script, an image or the like. */
  readonly asksForAsset: boolean;
  /** A 304 counts as a 200. */
  readonly status: number;
  /** It is `unknown` on a 304 where nothing shows the type of the 200. */
  readonly type: "html" | "other" | "unknown";
  /** Who set the `Cache-Control` that the response has. */
  readonly setBy: "nobody" | "handler" | "file server" | "cacheControl";
  /** The handler has set `Pragma: no-cache`, or an `Expires` in the past. */
  readonly handlerForbidsReuse: boolean;
  /** The handler has set a CDN header that restricts caching. */
  readonly handlerRestrictsEdge: boolean;
  /** What a `cacheControl` nearer the handler has applied. */
  readonly later: Choice["gives"] | undefined;
}

/** The headers to set, and why. */
export interface Choice {
  readonly gives: "whole policy" | "no lifetime" | "nothing";
  readonly reason: string;
  readonly cacheControl?: string | undefined;
  readonly expires?: string | number | undefined;
  readonly cdn?: string | undefined;
}

const CACHEABLE = [200, 203, 204, 206, 301, 308];

/** The first rule that matches decides. */
export function choose(facts: Facts, policy: CachePolicy): Choice {
  const { method, status, later } = facts;
  const { statuses, override, cdn } = policy;
  if (later === "whole policy" || later === "nothing") {
    return { gives: "nothing", reason: "a later cacheControl has set the policy" };
  }
  if (statuses && !statuses.includes(status)) {
    return { gives: "no lifetime", reason: `the status is ${status}` };
  }
  if (facts.setBy === "handler" && !override) {
    // A CDN that finds its own header ignores `Cache-Control`, and the handler's may be stricter.
    const forCdn = isNoStore(cdn?.value ?? "") ? cdn?.restriction : undefined;
    return { gives: "no lifetime", reason: "the handler set its own Cache-Control", cdn: forCdn };
  }

  if (later) return restriction(policy, "a later cacheControl set no lifetime");
  if (!isRead(method)) return restriction(policy, `the method is ${method}`);
  // A cache would give a stored 416 to requests with any `Range`, or with none.
  if (!(statuses ?? CACHEABLE).includes(status) || status === 416) {
    return restriction(policy, `the status is ${status}`);
  }
  if (facts.handlerForbidsReuse && !override) {
    return restriction(policy, "the handler's Expires or Pragma forbids one");
  }
  // The handler can read that body, but no cache tells requests apart by it.
  if (facts.requestHasBody && policy.allowsReuse) {
    return restriction(policy, "the request has a body", PRIVATE_NO_CACHE);
  }

  // The HTML of a redirect is only a note for people, and is never taken for the asset.
  const mayBeWrongType = facts.asksForAsset && policy.hasLifetime && status < 300;
  if (mayBeWrongType && facts.type === "unknown") {
    // The cached response has the right policy, and keeps it if the 304 sends none.
    return { gives: "nothing", reason: "the Content-Type of this 304's 200 is unknown" };
  }
  if (mayBeWrongType && facts.type === "html") {
    const fallback = facts.setBy === "nobody" ? "no-cache" : undefined;
    const choice = restriction(policy, "HTML was sent for an asset", fallback);
    // Some CDNs ignore `no-cache`, but heed an `Expires` in the past.
    return choice.cacheControl ? { ...choice, expires: LONG_AGO } : choice;
  }

  return {
    gives: "whole policy",
    reason: "the response is cacheable",
    cacheControl: policy.cacheControl?.value,
    expires: policy.expires,
    cdn: facts.handlerRestrictsEdge && !override ? undefined : cdn?.value,
  };
}

/**
 * Applies only the restrictions, which are safe on any response. If the policy has none, `fallback`
 * keeps a cache from guessing a lifetime.
 */
function restriction(policy: CachePolicy, reason: string, fallback?: string): Choice {
  const own = policy.cacheControl?.restriction;
  return {
    gives: "no lifetime",
    reason,
    cacheControl: own && isStrict(own) ? own : (fallback ?? own),
    expires: policy.expires === LONG_AGO ? LONG_AGO : undefined,
    cdn: policy.cdn?.restriction,
  };
}
