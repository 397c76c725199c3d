import { hash } from "node:crypto";
import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { hostOf, originalUrl } from "../../http/target.js";
import type { Entry } from "./entry.js";

// Keys are part of the stored format. They are digests so that a store never sees a URL's query or
// a credential named by `Vary`.
function digest(parts: readonly unknown[]): string {
  return hash("sha256", JSON.stringify(parts), "base64url");
}

export function keyOf(req: IncomingMessage, scope: "url" | "global", etag: string): string {
  return digest(scope === "url" ? [hostOf(req), originalUrl(req), etag] : [etag]);
}

export function variantOf(vary: readonly string[], headers: IncomingHttpHeaders): string {
  if (vary.length === 0) return "";
  return digest(vary.map((name) => [name, Object.hasOwn(headers, name) ? headers[name] : null]));
}

export function suits(entry: Entry, headers: IncomingHttpHeaders): boolean {
  return entry.variant === variantOf(entry.vary, headers);
}
