/**
 * Everything that one filter tells another about a response. No filter imports another, so this is
 * the whole list. Each field has one writer, which its comment names first. State that only one
 * filter uses is a `PerResponse` in that filter's folder.
 */
export class Shared {
  /**
   * `cors`: the policy of each one that the request has passed, so that one mounted twice acts
   * once. An early 304 reads it, to know whether the CORS headers are settled without the handler.
   */
  corsPolicies: readonly object[] = NONE;
  /** `ranges`: it is mounted, so a hit of the content cache can serve a range. */
  rangesMounted = false;
  /** `filter`: one is mounted, and may compress the body, which matters to a resumed download. */
  hasCustomFilter = false;
  /**
   * `cacheControl`: names, in lower case, that it will add to `Vary` as the head passes. The
   * content cache and early 304s read them before then.
   */
  promisedVary: readonly string[] = NONE;
  /** `cacheControl`: its policy may let caches reuse the response. An early 304 reads it. */
  policyMayGrant = false;
  /**
   * `cacheControl`: what the route's has done, which the app's respects and the content cache
   * stores.
   */
  routePolicy: RoutePolicy | undefined;
  /** `cacheControl`: it has set `CDN-Cache-Control`, so that header is not the handler's. */
  cdnPolicySet = false;
  /**
   * `contentCache`: it has recorded the body, or supplied it. `cors` reads it, so that its
   * `Vary: Origin` does not split the cache's entries.
   */
  passedCache = false;
  /**
   * `contentCache`: whose policy the response has, since the headers of a hit no longer show it.
   */
  policyBehindCache: PolicyBehindCache | undefined;
  #policyChoices = 0;

  /**
   * A function or a predicate has chosen this request's policy, and may choose another's otherwise.
   */
  notePolicyChoice(): void {
    this.#policyChoices++;
  }

  /** How often that has happened. The content cache stores nothing for which it happens later. */
  get policyChoices(): number {
    return this.#policyChoices;
  }
}

/** The work of the innermost `cacheControl` that has a policy. */
export interface RoutePolicy {
  /** The `Cache-Control` that it set, if its whole policy applied. */
  applied?: string | undefined;
  /** Otherwise, the restriction that it set, or that a `cacheControl` further out has. */
  restriction?: string | undefined;
}

export interface PolicyBehindCache {
  /** The `Cache-Control` was a file server's default. */
  readonly fileDefault: boolean;
  /** The `Cache-Control` from a `cacheControl` after the cache, or `null` if that one set none. */
  readonly route?: string | null | undefined;
  /** The `CDN-Cache-Control` was from such a `cacheControl`. */
  readonly cdn?: true | undefined;
  /** The handler, which a hit skips, set a cookie. */
  readonly hadCookie?: boolean | undefined;
}

const NONE: readonly never[] = [];
