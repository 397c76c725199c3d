// Requests that resume a copy, with `Range` and the copy's validator. By RFC 9110 13.1 a weak tag
// resumes nothing. But Express's tags are all weak, its file server accepts them, and browsers rely
// on that. So we leave a weak tag to whoever cuts the range, unless we know that the part may not
// fit.

import type { IncomingMessage } from "node:http";
import type { Exchange } from "../core/exchange.js";
import { mayBeCompressed } from "../host/compression.js";
import { fileTimeIn, isBodyHash } from "../host/express.js";
import { watchHeaders } from "../host/header-watch.js";
import { trapProperty } from "../host/members.js";
import { acceptedCodings, isWeak, withoutSuffix } from "../http/entity-tags.js";
import { isFixedTime } from "../http/file-times.js";
import { ifRangeHolds, type Version } from "../http/preconditions.js";

/** Stands in for an `If-Range` that must not hold. */
const NO_VERSION = '"-"';

/** Types that are compressed in themselves, so that nobody gives them a content coding. */
const PACKED = /^(?:video\/|audio\/|image\/(?:jpeg|png|gif|webp|avif)|application\/(?:g?zip|pdf))/i;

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
  // A `compression` mounted after us sees the head before we do, so it is told as the range is set.
  watchHeaders(res, (name, access) => {
    const isCut = name === "content-range" && access === "set";
    if (isCut && mayBeCompressed(res)) exchange.forbidCompression();
  });
}

function ifRangeForApp(exchange: Exchange, sent: string): string {
  if (isWeak(sent)) return weakTagResumes(exchange, sent) ? sent : NO_VERSION;
  // A browser that asks for plain bytes has saved its compressed download as plain bytes.
  const { req } = exchange;
  const takesPlain = acceptedCodings(String(req.headers["accept-encoding"] ?? "")).length === 0;
  return isBrowser(req) && takesPlain && exchange.mayBeEncoded ? withoutSuffix(sent) : sent;
}

/** Whether a part of the version that has this weak tag will fit the copy that the client holds. */
function weakTagResumes({ req, headers, mayBeEncoded, shared }: Exchange, tag: string): boolean {
  const fileTime = fileTimeIn(tag);
  if (fileTime !== undefined && isFixedTime(fileTime)) return false;
  // Every coding shares a weak tag, and a part is sent with none. Browsers decode as they save, but
  // another client may hold the compressed bytes.
  const mayHoldCoded = (mayBeEncoded || shared.hasCustomFilter) && !isBrowser(req);
  return !mayHoldCoded || PACKED.test(headers.read("content-type") ?? "");
}

/** Firefox resumes with `If-Match`, which must then accept a weak tag. A write's never does. */
export function resumesByWeakTag(exchange: Exchange, ifMatch: string | undefined): boolean {
  const { method, headers } = exchange.req;
  if (method !== "GET" || headers.range === undefined || ifMatch === undefined) return false;
  return isWeak(ifMatch) && weakTagResumes(exchange, ifMatch);
}

/** Whether a part that we cut from this version may be joined to the client's copy. */
export function partFitsCopy({ req: { headers } }: Exchange, version: Version): boolean {
  const { etag } = version;
  // Express calls its hash of a body weak, although no other body has it.
  if (etag && isBodyHash(etag) && headers["if-range"] === etag) return true;
  const matchedWeakly = etag && isWeak(etag) && (headers["if-match"] ?? "*") !== "*";
  return ifRangeHolds(headers, version) && (!matchedWeakly || isBodyHash(etag));
}

function isBrowser({ headers }: IncomingMessage): boolean {
  return headers["user-agent"]?.startsWith("Mozilla/") === true;
}
