import type { Exchange } from "../../core/exchange.js";
import { type HeadHook, onHead } from "../../core/stage.js";
import { keepCookiesPrivate } from "../../validation/shared-caches.js";
import type { Entry } from "./entry.js";

const MARK: HeadHook<string> = {
  source: "contentCache",
  run({ headers }, outcome) {
    const others = headers.get("cache-status");
    headers.set("Cache-Status", `${others ? `${others}, ` : ""}http-filters; ${outcome}`);
  },
};

/** Adds our member to `Cache-Status`, after those of any cache behind us (RFC 9211 2). */
export function markOutcome(exchange: Exchange, outcome: "hit" | "fwd=miss"): void {
  onHead(exchange, MARK, outcome);
}

export function sendEntry(exchange: Exchange, { headers: fields, body }: Entry): void {
  const { req, res, headers } = exchange;
  for (const [name, lines] of fields) {
    if (name === "Vary") headers.vary(lines);
    else headers.set(name, lines.length === 1 ? (lines[0] as string) : lines);
    // We are now the one who marks the response, and this client may be getting a cookie.
    if (name === "Cache-Control") keepCookiesPrivate(exchange, lines.join(", "));
  }
  headers.set("Content-Length", body.length);
  res.statusCode = 200;
  res.end(req.method === "HEAD" ? undefined : body);
}
