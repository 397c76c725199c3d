// Requests that resume a download, with `Range` and the validator of the part that they have. By
// RFC 9110 13.1 a weak tag resumes nothing. But Express's tags are all weak, its file server
// accepts them, and browsers rely on that. So we leave a weak tag to whoever cuts the range, unless
// we know that the part may not fit.

import type { Exchange } from "../core/exchange.js";
import { isCompressionMounted, mayBeCompressed } from "../host/compression.js";
import { fileTimeIn, isBodyHash } from "../host/express.js";
import { trapProperty, wrapMethods } from "../host/members.js";
import { acceptedCodings, isWeak, withoutSuffix } from "../http/entity-tags.js";
import { ifRangeHolds, isFixedTime, type Version } from "../http/preconditions.js";

/** Stands in for an `If-Range` that must not match. */
const NO_VERSION = '"-"';

/** For a request with `Range`. A file server or an upstream may cut the range itself. */
export function guardResumption(exchange: Exchange): void {
  const { req, res } = exchange;
  const sent = req.headers["if-range"];
  if (typeof sent === "string") {
    // It is judged when it is read. By then the app has set a type, and mounted any `compression`.
    trapProperty(req.headers, "if-range", {
      get: (value) => (value === sent ? ifRangeForApp(exchange, sent) : value),
    });
  }
  // A later `compression` sees the headers before we do, so it is told as the range is set.
  wrapMethods(res, ["setHeader"], (setHeader) => (name, value) => {
    const isCut = /^content-range$/i.test(String(name));
    if (isCut && isCompressionMounted(res)) exchange.forbidCompression();
    return setHeader(name, value);
  });
}

function ifRangeForApp(exchange: Exchange, sent: string): string {
  if (isWeak(sent)) return isOfFixedTime(sent) || mayHoldCompressed(exchange) ? NO_VERSION : sent;
  const wantsPlain = sent.endsWith('-identity"') || !mayHoldCompressed(exchange);
  return wantsPlain && mayBeCompressed(exchange) ? withoutSuffix(sent) : sent;
}

/**
 * A part is sent uncompressed, so it fits only a download that was saved uncompressed. A client
 * that has done that sends `Accept-Encoding: identity` beside `If-Range`, as Chromium does.
 */
function mayHoldCompressed(exchange: Exchange): boolean {
  return mayBeCompressed(exchange) && acceptedCodings(exchange.req.headers).length > 0;
}

/** Every version of a file whose time is fixed has the same tag, if it has the same size. */
function isOfFixedTime(tag: string): boolean {
  const fileTime = fileTimeIn(tag);
  return fileTime !== undefined && isFixedTime(fileTime);
}

/**
 * Firefox resumes with `If-Match`, which must then accept a weak tag. A write's never does. Firefox
 * saves a download uncompressed, whatever its `Accept-Encoding` says.
 */
export function resumesByWeakTag({ req }: Exchange, ifMatch: string | undefined): boolean {
  if (req.method !== "GET" || req.headers.range === undefined || ifMatch === undefined)
    return false;
  return isWeak(ifMatch) && !isOfFixedTime(ifMatch);
}

/** Whether a part that we cut from this version may be joined to what the client has. */
export function partFitsCopy(exchange: Exchange, version: Version): boolean {
  const { headers } = exchange.req;
  const { etag, bareTag } = version;
  // Express calls its hash of a body weak, although no other body has it.
  if (etag && isBodyHash(etag) && headers["if-range"] === etag) return true;
  // A bare tag gets no suffix, so every coding shares it.
  if (bareTag && headers["if-range"] === bareTag) return !mayHoldCompressed(exchange);
  const matchedWeakly = etag && isWeak(etag) && (headers["if-match"] ?? "*") !== "*";
  return ifRangeHolds(headers, version) && (!matchedWeakly || isBodyHash(etag));
}
