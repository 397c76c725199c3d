export { beforeHeaders } from "./core/before-headers.js";
export type { Middleware } from "./core/types.js";
export { type CacheControlOptions, cacheControl } from "./filters/cache-control/index.js";
export { filters, when } from "./filters/compose/index.js";
export {
  type ConditionalOptions,
  conditional,
  type Validators,
} from "./filters/conditional/index.js";
export {
  type ContentCacheOptions,
  type ContentStore,
  contentCache,
  memoryStore,
  redisStore,
} from "./filters/content-cache/index.js";
export { type CookieAllowlistOptions, cookieAllowlist } from "./filters/cookie-allowlist/index.js";
export { type CorsOptions, cors } from "./filters/cors/index.js";
export { preflight } from "./filters/cors/preflight.js";
export { type FilterReply, type FilterResult, filter } from "./filters/custom/index.js";
export { type RangeSource, ranges, sendRanges } from "./filters/ranges/index.js";
export {
  formatTiming,
  startSpan,
  type TimingOptions,
  type TimingRecord,
  timing,
} from "./filters/timing/index.js";
export { type ResponseHeaders, responseHeaders } from "./headers/response-headers.js";
export { FilterConfigError } from "./options/error.js";
