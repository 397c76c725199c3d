import type { Exchange } from "../../core/exchange.js";
import { finalRules } from "../../core/final-rules.js";
import type { Entry } from "./entry.js";

/** Adds our member to `Cache-Status`, after those of any cache behind us (RFC 9211 2). */
export function markOutcome(exchange: Exchange, outcome: "hit" | "fwd=miss"): void {
  exchange.onHead("contentCache", ({ headers }) => {
    const others = headers.get("cache-status");
    headers.set("Cache-Status", `${others ? `${others}, ` : ""}http-filters; ${outcome}`);
  });
}

export function sendEntry(exchange: Exchange, { headers: fields, body }: Entry): void {
  const { req, res, headers } = exchange;
  for (const [name, lines] of fields) {
    if (name === "Vary") headers.vary(lines);
    else headers.set(name, lines.length === 1 ? (lines[0] as string) : lines);
    // We are now the one who marks the response, and this client may be getting a cookie.
    if (name === "Cache-Control")
      finalRules(exchange).ownCacheControl = headers.get("cache-control");
  }
  headers.set("Content-Length", body.length);
  res.statusCode = 200;
  res.end(req.method === "HEAD" ? undefined : body);
}
