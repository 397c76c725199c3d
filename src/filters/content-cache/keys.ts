import { hash } from "node:crypto";
import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { forwardedHost } from "../../host/neighbours.js";
import { hostOf, originalUrl } from "../../http/target.js";

// Keys are part of the stored format. They are digests so that a store never sees a URL's query or
// a credential named by `Vary`.
export function digest(parts: readonly unknown[]): string {
  return hash("sha256", JSON.stringify(parts), "base64url");
}

export function keyOf(req: IncomingMessage, scope: "url" | "global", etag: string): string {
  if (scope === "global") return digest([etag]);
  const host = hostOf(req);
  const parts = [host, originalUrl(req), etag];
  const forwarded = forwardedHost(req);
  return digest(forwarded === undefined || forwarded === host ? parts : [...parts, forwarded]);
}

export function variantOf(vary: readonly string[], headers: IncomingHttpHeaders): string {
  if (vary.length === 0) return "";
  return digest(vary.map((name) => [name, Object.hasOwn(headers, name) ? headers[name] : null]));
}
