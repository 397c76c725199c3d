// Applies the pure functions of verdict.ts to a live request and its response.

import type { Exchange } from "../core/exchange.js";
import { refuse } from "../core/refusal.js";
import { debug, debugging } from "../diagnostics/report.js";
import { mayBeCompressed } from "../host/compression.js";
import { headersAsSent, tagsOf } from "./tag-state.js";
import { encodedTag, isWeak } from "./tags.js";
import {
  matchesOtherCoding,
  partFitsCopy,
  type Verdict,
  type Version,
  verdictOn,
  versionFrom,
} from "./verdict.js";

export const PRECONDITION_FAILED = "Precondition Failed";

/**
 * Preconditions do not apply to redirects and errors (RFC 9110 13.2.1). Nor do we apply them if a
 * header such as `X-Accel-Redirect` tells a proxy to send a file.
 */
export function isResource({ res, headers }: Exchange): boolean {
  return res.statusCode >= 200 && res.statusCode < 300 && !headers.handsOffFile;
}

/** The validators on a response. */
export function versionOf({ headers }: Exchange): Version {
  return versionFrom(headers.get("etag") || undefined, headers.get("last-modified"));
}

/** The verdict on this request, by the preconditions that its client sent. */
export function judgeRequest(exchange: Exchange, version: Version | null): Verdict {
  const { weakIfMatch } = tagsOf(exchange);
  return verdictOn(exchange.req.method, headersAsSent(exchange), version, weakIfMatch);
}

/** Responds in place of the handler. A 304 needs `validateResponse` first, for its headers. */
export function sendVerdict(exchange: Exchange, verdict: 304 | 412): void {
  if (debugging) explainVerdict(exchange, verdict, "before the body was rendered");
  if (verdict === 412) {
    refuse(exchange, 412, PRECONDITION_FAILED);
    return;
  }
  exchange.res.statusCode = 304;
  exchange.res.end();
}

export function explainVerdict(exchange: Exchange, verdict: 304 | 412, when: string): void {
  const isWeakened = verdict === 412 && isWeak(headersAsSent(exchange)["if-match"] ?? "");
  const hint =
    isWeakened && !tagsOf(exchange).weakIfMatch
      ? ": If-Match has a weak tag. If a proxy weakened it, as nginx's gzip does, set weakIfMatch."
      : "";
  debug(exchange.req, "conditional", `${verdict} ${when}${hint}`);
}

/** For the filters that cut a range: whether a part of this response fits what the client has. */
export function mayCutRange(exchange: Exchange): boolean {
  const fits = partFitsCopy(
    exchange.req.headers,
    versionOfBytes(exchange),
    mayBeCompressed(exchange),
  );
  return fits && !clientHasOtherCoding(exchange);
}

export function clientHasOtherCoding(exchange: Exchange): boolean {
  return matchesOtherCoding(headersAsSent(exchange)["if-match"], versionOfBytes(exchange).etag);
}

/** The validators of the very bytes that are passing, compressed or not. */
function versionOfBytes(exchange: Exchange): Version {
  const version = versionOf(exchange);
  if (!version.etag || version.etag !== tagsOf(exchange).beforeCoding) return version;
  return { ...version, etag: encodedTag(version.etag, exchange.headers.coding) };
}
