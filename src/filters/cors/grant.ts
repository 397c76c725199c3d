import { varyHeadersOn } from "../../caching/vary.js";
import type { HeadHook } from "../../core/stage.js";
import type { Headers } from "../../headers/headers.js";
import { fieldName } from "../../http/fields.js";

/** The CORS headers of one response. Every value has been checked, and `undefined` means none. */
export interface Grant {
  vary: string | undefined;
  origin?: string | undefined;
  credentials?: boolean;
  exposed?: string | undefined;
  /** Whether `Timing-Allow-Origin` is ours to set or remove. */
  timing?: boolean;
  methods?: string | undefined;
  headers?: string | undefined;
  maxAge?: string | undefined;
}

const ORIGIN = fieldName("Access-Control-Allow-Origin");
const CREDENTIALS = fieldName("Access-Control-Allow-Credentials");
const EXPOSED = fieldName("Access-Control-Expose-Headers");
const TIMING = fieldName("Timing-Allow-Origin");
const METHODS = fieldName("Access-Control-Allow-Methods");
const HEADERS = fieldName("Access-Control-Allow-Headers");
const MAX_AGE = fieldName("Access-Control-Max-Age");

/** Puts the CORS headers of a grant on a response, in place of any that it has. */
export function applyGrant(headers: Headers, grant: Grant): void {
  headers.put(ORIGIN, grant.origin);
  headers.put(CREDENTIALS, grant.credentials ? "true" : undefined);
  headers.put(EXPOSED, grant.exposed);
  headers.put(METHODS, grant.methods);
  headers.put(HEADERS, grant.headers);
  headers.put(MAX_AGE, grant.maxAge);
  if (grant.timing) headers.put(TIMING, grant.origin);
}

export const GRANT: HeadHook<Grant> = {
  source: "cors",
  run(exchange, grant) {
    applyGrant(exchange.headers, grant);
    if (grant.vary !== undefined) varyHeadersOn(exchange, grant.vary);
  },
};
