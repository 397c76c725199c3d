// Putting the CORS headers on a response.

import type { IncomingMessage } from "node:http";
import { type Exchange, Turn } from "../../core/exchange.js";
import { onHead } from "../../core/stage.js";
import { varyHeadersOn } from "../../core/vary.js";
import { show } from "../../diagnostics/show.js";
import type { Headers } from "../../headers/headers.js";
import { fieldName } from "../../http/fields.js";
import { revalidates, updatesStoredCopy } from "../../http/request.js";
import type { CorsPolicy } from "./policy.js";

/** What one `cors` has decided for one response. */
export interface Grant {
  /** It is missing if the function that chooses the options has failed. */
  readonly policy?: CorsPolicy;
  vary: string | undefined;
  /** The value for `Access-Control-Allow-Origin`. Without one, nothing is granted. */
  origin?: string | undefined;
  exposed?: string | undefined;
  /** What a preflight is allowed. */
  readonly preflight?: Record<"methods" | "headers", string>;
}

const ORIGIN = fieldName("Access-Control-Allow-Origin");
const CREDENTIALS = fieldName("Access-Control-Allow-Credentials");
const EXPOSED = fieldName("Access-Control-Expose-Headers");
const TIMING = fieldName("Timing-Allow-Origin");
const METHODS = fieldName("Access-Control-Allow-Methods");
const HEADERS = fieldName("Access-Control-Allow-Headers");
const MAX_AGE = fieldName("Access-Control-Max-Age");

/** Sets the headers of a grant now, in place of any CORS headers that the response has. */
export function applyGrant(req: IncomingMessage, headers: Headers, grant: Grant): void {
  const { policy, origin, preflight } = grant;
  const granted = origin === undefined ? undefined : policy;
  const lost = !preflight && granted?.exposesByDefault && headers.get(EXPOSED.key);
  if (lost) {
    const message = `a handler exposes the headers ${show(lost)}, but cors decides that, and has removed them. List them in "exposedHeaders", or set it to [].`;
    granted.warn(message, req);
  }
  headers.put(ORIGIN, origin);
  headers.put(CREDENTIALS, granted?.credentials ? "true" : undefined);
  headers.put(EXPOSED, grant.exposed);
  headers.put(METHODS, preflight?.methods || undefined);
  headers.put(HEADERS, preflight?.headers || undefined);
  headers.put(MAX_AGE, preflight && policy?.maxAge);
  if (!preflight && policy?.exposeTiming) headers.put(TIMING, origin);
}

/** Sets them as the response goes out. Until then, the caller may still fill the grant in. */
export function applyGrantLater(exchange: Exchange, grant: Grant): void {
  onHead(exchange, "cors", markHeaders, grant);
  const { headers } = exchange.req;
  if (headers.origin !== undefined && revalidates(headers)) {
    exchange.onFinalHead("cors", Turn.amend, overwriteStoredGrant, exchange);
  }
}

function markHeaders(exchange: Exchange, grant: Grant): void {
  applyGrant(exchange.req, exchange.headers, grant);
  if (grant.vary !== undefined) varyHeadersOn(exchange, grant.vary);
}

/**
 * No page can have this origin (RFC 6761 6.4). `null` would not do: sandboxed pages have that one.
 */
const NOBODY = "https://denied.invalid";

const GRANTS_NOTHING = [
  [ORIGIN, NOBODY],
  [CREDENTIALS, "false"],
  [EXPOSED, ""],
  [TIMING, NOBODY],
] as const;

/**
 * A browser keeps each stored header that a 304 leaves out, and the stored response may have been
 * made for an origin that was granted more. So the 304 must spell out what it does not grant. With
 * no `Origin` there is no need: the response varies on that, so a request that has one revalidates.
 */
function overwriteStoredGrant({ req, res, headers }: Exchange): void {
  if (!updatesStoredCopy(req.headers, res.statusCode)) return;
  for (const [field, value] of GRANTS_NOTHING) {
    if (!headers.has(field.key)) headers.put(field, value);
  }
}
