import { isPolicyHeader } from "../../cache-policy/fields.js";
import { policyOf } from "../../cache-policy/record.js";
import type { Exchange } from "../../core/exchange.js";
import { addVary } from "../../core/vary.js";
import { debug, debugging } from "../../diagnostics/report.js";
import { isCompressionMounted } from "../../host/compression.js";
import { keyOf } from "../../http/fields.js";
import type { Entry } from "./entry.js";

/** Adds our member to `Cache-Status`, after those of any cache behind us (RFC 9211 2). */
export function addCacheStatus(exchange: Exchange, outcome: string): void {
  const { req, headers } = exchange;
  const others = headers.get("cache-status");
  const ours = `http-filters; ${outcome}`;
  headers.set("Cache-Status", others ? `${others}, ${ours}` : ours);
  exchange.shared.keysOnVary = true;
  if (debugging) debug(req, "contentCache", outcome.replace("fwd=", ""));
}

/** Whether only the handler can cut the range that this request asks for. */
export function needsHandler(exchange: Exchange, entry: Entry): boolean {
  if (exchange.req.headers.range === undefined || exchange.shared.rangesMounted) return false;
  return entry.headers.some(([name, [unit]]) => /^accept-ranges$/i.test(name) && unit === "bytes");
}

export function sendEntry(exchange: Exchange, entry: Entry, secondsLeft: number | undefined): void {
  const { req, res, headers } = exchange;
  const { body, appended = ["vary"] } = entry;
  const expiresAfter = entry.policy?.expiresAfter;
  for (const [name, lines] of entry.headers) {
    const key = keyOf(name);
    if (!appended.includes(key)) headers.set(name, lines.length > 1 ? [...lines] : lines[0]);
    else if (key === "vary") addVary(headers, lines.join(", "));
    else headers.set(name, [...(headers.lines(key) ?? []), ...lines]);
    if (isPolicyHeader(key)) policyOf(exchange).adopt(key, lines);
    // The handler's `Expires` counts from the hit. One that was set before the cache is not in the
    // entry, and this request may be meant to have none.
    if (key === "expires" && expiresAfter !== undefined) {
      policyOf(exchange).setExpires(expiresAfter);
    }
  }
  const hadPolicy = entry.hadCookie || entry.policy?.route !== undefined;
  if (exchange.policy || hadPolicy) policyOf(exchange).restore(entry);
  addCacheStatus(exchange, secondsLeft === undefined ? "hit" : `hit; ttl=${secondsLeft}`);
  res.statusCode = 200;

  // `compression` leaves a short body alone if it knows the length. The miss had no length, so it
  // was compressed, and the hit is sent in the same way.
  if (entry.streamed && req.method === "GET" && !req.headers.range && isCompressionMounted(res)) {
    res.write(body);
    res.end();
    return;
  }
  headers.set("Content-Length", String(body.length));
  // If Node writes the headers from within `end`, it garbles a file name that is not ASCII.
  if (/[^ -~]/.test(headers.get("content-disposition") ?? "")) res.writeHead(200);
  res.end(req.method === "HEAD" ? undefined : body);
}
