import type { IncomingMessage } from "node:http";
import type { Middleware, MountRequest, RequestIn } from "../../core/types.js";
import { cacheByLifetime } from "./by-lifetime.js";
import { cacheByValidators } from "./by-validators.js";
import { type ContentCacheOptions, type LifetimeOptions, readSettings } from "./options.js";

export { type ContentStore, memoryStore, redisStore } from "./stores.js";
export type { ContentCacheOptions };

interface Clearable {
  /**
   * Clears the cache in every process that shares its store. The promise rejects if the store
   * fails.
   */
  clear(): Promise<void>;
}

/**
 * Reuses each response for `ttl`, without running the handler. A POST, PUT, PATCH or DELETE that
 * passes through it clears the cache. A request with credentials is cached only under `audience`.
 * Mount it after authentication.
 *
 * @example
 * app.use("/products", contentCache({ ttl: "1m" }), productsRouter);
 */
export function contentCache<Req extends IncomingMessage = IncomingMessage, App = HttpFilters.App>(
  options: LifetimeOptions<RequestIn<App, Req>>,
): Middleware<MountRequest<Req, App>> & Clearable;
/**
 * Serves the body for an ETag from a store, without running the handler. The app is asked for the
 * ETag on every request, so nothing stale or forbidden is served. Mount it after authentication.
 *
 * @example
 * app.get("/reports/:id", contentCache({ validators: (req) => reports.versionFor(req) }), render);
 */
export function contentCache<Req extends IncomingMessage = IncomingMessage, App = HttpFilters.App>(
  options: ContentCacheOptions<RequestIn<App, Req>>,
): Middleware<MountRequest<Req, App>>;
export function contentCache(options: ContentCacheOptions | LifetimeOptions): Middleware {
  const settings = readSettings(options);
  const { validators } = settings;
  return validators ? cacheByValidators(settings, validators) : cacheByLifetime(settings);
}
