// The headers that make up a cache policy. Whatever replaces, closes or copies a policy goes by
// this one list. Names are in lower case.

import {
  ALWAYS_ASK,
  forbidsSharing,
  isNoCache,
  isNoStore,
  isNoTransform,
} from "./cache-directives.js";

const EDGE = /-cache-control$|^(?:surrogate-control|edge-control|x-accel-expires)$/;

/** Whether a header gives a CDN or a proxy a policy of its own, which outranks `Cache-Control`. */
export function isEdgePolicy(name: string): boolean {
  // Every header of a response with a cookie comes here, and its last letter rules out nearly all.
  const last = name[name.length - 1];
  return (
    ((last === "l" && name !== "cache-control") || name === "x-accel-expires") && EDGE.test(name)
  );
}

export function isPolicyField(name: string): boolean {
  return name === "cache-control" || name === "expires" || name === "pragma" || isEdgePolicy(name);
}

/** Whether a policy header has the directives of `Cache-Control`. The others have no `private`. */
export function takesDirectives(name: string): boolean {
  return name.endsWith("cache-control");
}

/**
 * A value for `Cache-Control` or an edge header that grants no more than any of `policies` does.
 */
export function strictPolicy(name: string, ...policies: (string | undefined)[]): string {
  if (name === "x-accel-expires") return "0";
  if (!takesDirectives(name)) return "no-store";
  const all = policies.join();
  const strict = isNoStore(all) ? "no-store" : ALWAYS_ASK;
  return isNoTransform(all) ? `${strict}, no-transform` : strict;
}

/** What is left of a policy header on an error, which gets every restriction and no lifetime. */
export function restrictionIn(name: string, value: string): string | undefined {
  if (name === "expires") return Date.parse(value) > Date.now() ? undefined : value;
  if (name === "pragma" || value === "0" || isNoStore(value)) return value;
  if (forbidsSharing(value)) return ALWAYS_ASK;
  return isNoCache(value) ? "no-cache" : undefined;
}
