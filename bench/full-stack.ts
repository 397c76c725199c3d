import {
  cacheControl,
  conditional,
  contentCache,
  cookieAllowlist,
  cors,
  filter,
  filters,
  type Middleware,
  ranges,
  type TimingRecord,
  timing,
} from "http-filters";
import { ORIGIN } from "./apps.js";

/** Every filter, for the measures of memory. A URL has one version, so a repeat is a cache hit. */
export function fullStack(
  log: (record: TimingRecord) => void,
  inner: Middleware | false = false,
): Middleware {
  return filters(
    timing({ log, serverTiming: true }),
    cookieAllowlist({ allow: "session", request: true }),
    cors({ origin: ORIGIN }),
    cacheControl({ private: true, maxAge: "5m" }),
    ranges(),
    conditional({ maxBuffer: 65_536 }),
    filter(async (_req, next) => void (await next()).headers.set("X-Held", "1")),
    inner,
    contentCache({ validators: (req) => (req.headers["x-uncached"] ? undefined : { etag: "v1" }) }),
  );
}
