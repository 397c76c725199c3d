import { hash } from "node:crypto";
import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { forwardedHost } from "../../host/express.js";
import { authorityOf, originalUrl } from "../../http/target.js";

// Keys are part of the stored format. They are digests so that a store never sees a URL's query or
// a credential named by `Vary`.
export function digest(parts: readonly unknown[]): string {
  return hash("sha256", JSON.stringify(parts), "base64url");
}

/** Recent keys. Hashing is the dearest step of a hit, and the same few are asked for most. */
const recent = new Map<string, string>();
const MAX_RECENT = 1000;
const MAX_RECENT_LENGTH = 500;

export function keyOf(req: IncomingMessage, scope: "url" | "global", etag: string): string {
  const parts = scope === "global" ? [etag] : [authorityOf(req), originalUrl(req), etag];
  const forwarded = scope === "url" ? forwardedHost(req) : undefined;
  if (forwarded !== undefined && forwarded !== parts[0]) parts.push(forwarded);

  // Each part comes after its length, so that different parts never join into the same text.
  let text = "";
  for (const part of parts) text += `${part.length}:${part}`;
  if (text.length > MAX_RECENT_LENGTH) return digest(parts);
  let key = recent.get(text);
  if (key === undefined) {
    if (recent.size >= MAX_RECENT) recent.clear();
    key = digest(parts);
    recent.set(text, key);
  }
  return key;
}

export function variantOf(vary: readonly string[], headers: IncomingHttpHeaders): string {
  if (vary.length === 0) return "";
  return digest(vary.map((name) => [name, Object.hasOwn(headers, name) ? headers[name] : null]));
}
