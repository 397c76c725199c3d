import { hash } from "node:crypto";
import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { forwardedHost } from "../../host/express.js";
import { memo } from "../../http/memo.js";
import { authorityOf, originalUrl } from "../../http/target.js";

const sha256 = (text: string): string => hash("sha256", text, "base64url");
const sha256OfKey = memo(sha256);

// Keys are part of the stored format. They are digests so that a store never sees a URL's query or
// a credential named by `Vary`.
export function digest(parts: readonly unknown[]): string {
  return sha256(JSON.stringify(parts));
}

export function keyOf(req: IncomingMessage, scope: "url" | "global", etag: string): string {
  const parts = scope === "global" ? [etag] : [authorityOf(req), originalUrl(req), etag];
  const forwarded = scope === "url" ? forwardedHost(req) : undefined;
  if (forwarded !== undefined && forwarded !== parts[0]) parts.push(forwarded);
  return sha256OfKey(JSON.stringify(parts));
}

export function variantOf(vary: readonly string[], headers: IncomingHttpHeaders): string {
  if (vary.length === 0) return "";
  return digest(vary.map((name) => [name, Object.hasOwn(headers, name) ? headers[name] : null]));
}
