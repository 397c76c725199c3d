// Putting the CORS headers on a response.

import type { IncomingMessage } from "node:http";
import { type Exchange, Turn } from "../../core/exchange.js";
import { onHead } from "../../core/stage.js";
import { varyHeadersOn } from "../../core/vary.js";
import { show } from "../../diagnostics/show.js";
import type { Headers } from "../../headers/headers.js";
import { keyOf } from "../../http/fields.js";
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

const GRANT_HEADER =
  /^access-control-(?:allow-(?:origin|credentials|methods|headers)|expose-headers|max-age)$/;
const isGrantHeader = (key: string): boolean => key[0] === "a" && GRANT_HEADER.test(key);

/** Sets the headers of a grant now, in place of any CORS headers that the response has. */
export function applyGrant(req: IncomingMessage, headers: Headers, grant: Grant): void {
  const { policy, origin, preflight } = grant;
  const granted = origin === undefined ? undefined : policy;
  const lost =
    !preflight && granted?.exposesByDefault && headers.get("access-control-expose-headers");
  if (lost) {
    const message = `a handler exposes the headers ${show(lost)}, but cors decides that, and has removed them. List them in "exposedHeaders", or set it to [].`;
    granted.warn(message, req);
  }
  headers.removeWhere(isGrantHeader);
  if (!preflight && policy?.exposeTiming) headers.set("Timing-Allow-Origin", origin);
  if (!granted) return;
  headers.set("Access-Control-Allow-Origin", origin);
  if (granted.credentials) headers.set("Access-Control-Allow-Credentials", "true");
  if (grant.exposed) headers.set("Access-Control-Expose-Headers", grant.exposed);
  if (preflight?.methods) headers.set("Access-Control-Allow-Methods", preflight.methods);
  if (preflight?.headers) headers.set("Access-Control-Allow-Headers", preflight.headers);
  if (preflight) headers.set("Access-Control-Max-Age", granted.maxAge);
}

/** Sets them as the response goes out. Until then, the caller may still fill the grant in. */
export function applyGrantLater(exchange: Exchange, grant: Grant): void {
  onHead(exchange, "cors", markHeaders, grant);
  const { headers } = exchange.req;
  if (headers.origin !== undefined && revalidates(headers)) {
    exchange.onFinalHead(
      "cors",
      Turn.amend,
      () => overwriteStoredGrant(exchange, grant),
      undefined,
    );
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
  ["Access-Control-Allow-Origin", NOBODY],
  ["Access-Control-Allow-Credentials", "false"],
  ["Access-Control-Expose-Headers", ""],
  ["Timing-Allow-Origin", NOBODY],
] as const;

/**
 * A browser keeps each stored header that a 304 leaves out, and the stored response may have been
 * made for an origin that was granted more. So the 304 must spell out what it does not grant. With
 * no `Origin` there is no need: the response varies on that, so a request that has one revalidates.
 * Nor is there if fixed options allow the origin, since they gave the stored response the same.
 */
function overwriteStoredGrant({ req, res, headers }: Exchange, { policy, origin }: Grant): void {
  const isAsStored = origin !== undefined && !policy?.isPerRequest;
  if (isAsStored || !updatesStoredCopy(req.headers, res.statusCode)) return;
  for (const [name, value] of GRANTS_NOTHING) {
    if (!headers.has(keyOf(name))) headers.set(name, value);
  }
}
