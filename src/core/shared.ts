// Everything that one filter tells another about a response. No filter imports another, so this is
// the whole list. State that only one filter uses is a `PerResponse` in that filter's folder.

export interface Shared {
  /** A `filter` is mounted, which may compress the body. */
  hasCustomFilter: boolean;
  /**
   * The policy of each `cors` that the request has passed, so that one mounted twice acts once. An
   * early 304 reads it, to know whether the CORS headers are settled without the handler.
   */
  corsPolicies: readonly object[];
  /** `ranges()` is mounted. The content cache reads it, to know whether a hit can serve a range. */
  rangesMounted: boolean;
  /**
   * Names, in lower case, that `cacheControl` will add to `Vary` as the head passes. The content
   * cache and early 304s read them before then.
   */
  promisedVary: readonly string[];
  /**
   * The content cache has recorded the body, or supplied it. `cors` reads it, so that its
   * `Vary: Origin` does not split the cache's entries.
   */
  passedCache: boolean;
  /**
   * The innermost `cacheControl` that has a policy: the route's, which beats the app's. It is
   * written and read by `cacheControl`. The content cache stores this and the next field, and
   * restores them for a hit, which skips any `cacheControl` mounted after the cache.
   */
  policyOwner: object | undefined;
  /** The `Cache-Control` that a `cacheControl` has set. */
  appliedPolicy: string | undefined;
  /**
   * That `cacheControl` has `override`. An early 304 reads it:
   * what a handler sets does not matter then.
   */
  policyOverrides: boolean;
  /**
   * Whether the `Cache-Control` is a file server's default. Written by the content cache, since a
   * hit no longer shows it. Read by `cacheControl`, which replaces only that default.
   */
  fileDefault: boolean | undefined;
  /**
   * The handler is being skipped, and it sets a cookie when it runs. Written for a cache hit or an
   * early 304. Read by the rule that makes a response with a cookie private.
   */
  handlerSetsCookie: boolean;
}

const NONE: readonly never[] = [];

export function createShared(): Shared {
  return {
    hasCustomFilter: false,
    corsPolicies: NONE,
    rangesMounted: false,
    promisedVary: NONE,
    passedCache: false,
    policyOwner: undefined,
    appliedPolicy: undefined,
    policyOverrides: false,
    fileDefault: undefined,
    handlerSetsCookie: false,
  };
}
