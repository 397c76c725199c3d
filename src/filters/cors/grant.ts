// Putting the CORS headers on a response.

import type { IncomingMessage } from "node:http";
import { type Exchange, Turn } from "../../core/exchange.js";
import { onHead } from "../../core/stage.js";
import { varyHeadersOn } from "../../core/vary.js";
import type { Warn } from "../../diagnostics/report.js";
import { show } from "../../diagnostics/show.js";
import type { Headers } from "../../headers/headers.js";
import { fieldName } from "../../http/fields.js";
import { revalidates, updatesStoredCopy } from "../../http/request.js";

/** The CORS headers of one response. Every value has been checked, and `undefined` means none. */
export interface Grant {
  vary: string | undefined;
  origin?: string | undefined;
  credentials?: boolean;
  exposed?: string | undefined;
  /** Is told if the handler's own exposed headers are removed. */
  warnOfExposed?: Warn | undefined;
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

/** Sets the headers of a grant now, in place of any CORS headers that the response has. */
export function applyGrant(req: IncomingMessage, headers: Headers, grant: Grant): void {
  const exposed = grant.warnOfExposed && headers.read(EXPOSED.key);
  if (exposed) {
    grant.warnOfExposed?.(
      `a handler exposes the headers ${show(exposed)}, but cors decides that, and has removed them. List them in "exposedHeaders", or set it to [].`,
      req,
    );
  }
  headers.put(ORIGIN, grant.origin);
  headers.put(CREDENTIALS, grant.credentials ? "true" : undefined);
  headers.put(EXPOSED, grant.exposed);
  headers.put(METHODS, grant.methods);
  headers.put(HEADERS, grant.headers);
  headers.put(MAX_AGE, grant.maxAge);
  if (grant.timing) headers.put(TIMING, grant.origin);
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
    if (!headers.holds(field.key)) headers.put(field, value);
  }
}
