import { hash } from "node:crypto";
import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { forwardedHost } from "../../host/express.js";
import { requestBodyOf, type Transport } from "../../host/host.js";
import { memo } from "../../http/memo.js";
import { authorityOf, originalUrl } from "../../http/request.js";
import type { Resource } from "../../validation/validators.js";

const sha256 = (text: string): string => hash("sha256", text, "base64url");
const sha256OfKey = memo(sha256);

// Keys are part of the stored format. They are digests so that a store never sees a URL's query or
// a credential named by `Vary`.
export function digest(parts: readonly unknown[]): string {
  return sha256(JSON.stringify(parts));
}

/** The host and the URL, and a forwarded host that differs. */
function addressOf(req: IncomingMessage, etag: string): string {
  const parts = [authorityOf(req), originalUrl(req), etag];
  const forwarded = forwardedHost(req);
  if (forwarded !== undefined && forwarded !== parts[0]) parts.push(forwarded);
  return JSON.stringify(parts);
}

export function keyOf(req: IncomingMessage, scope: "url" | "global", etag: string): string {
  return sha256OfKey(scope === "global" ? JSON.stringify([etag]) : addressOf(req, etag));
}

/** Why the key does not cover all that the handler can read of this request, if it does not. */
export function gapInKey(transport: Transport): string | undefined {
  const { host, ":authority": authority } = transport.req.headers;
  if (requestBodyOf(transport) === "some") return "the request has a body";
  const twoNames =
    host !== undefined &&
    authority !== undefined &&
    host.toLowerCase() !== authorityOf(transport.req);
  return twoNames ? "Host and :authority differ" : undefined;
}

/**
 * Under the global scope, many URLs have one key, but an entry's headers are one URL's. So the
 * entry varies on this name, as if it were a request header. No request can have it.
 */
export const ADDRESS = ":address";

/** The value of `ADDRESS` where `validators` gives the headers, so that an entry is only bytes. */
export const ANY_ADDRESS = "*";

/** The request's headers as they select an entry. */
export function selectingHeaders(
  req: IncomingMessage,
  scope: "url" | "global",
  { etag, fields }: Resource,
): IncomingHttpHeaders {
  if (scope === "url") return req.headers;
  const hasOwnHeaders = fields?.some(([name]) => name.toLowerCase() === "content-type");
  return {
    ...req.headers,
    [ADDRESS]: hasOwnHeaders ? ANY_ADDRESS : addressOf(req, etag as string),
  };
}

export function variantOf(vary: readonly string[], headers: IncomingHttpHeaders): string {
  if (vary.length === 0) return "";
  return digest(vary.map((name) => [name, Object.hasOwn(headers, name) ? headers[name] : null]));
}
