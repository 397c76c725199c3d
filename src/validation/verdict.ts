// Evaluates a request's preconditions against one version of a resource. These functions are pure.
// gate.ts calls them before the handler, and stage.ts after it.

import type { IncomingHttpHeaders } from "node:http";
import { allowsRange, fresh, preconditionFailed, type Response } from "fresh";
import {
  entityTag,
  escapedTag,
  hasSuffix,
  isExpressHash,
  isOfFixedTime,
  isWeak,
  mayHaveSavedCompressed,
  namedForm,
} from "./tags.js";

/** The status that ends a request, or `undefined` to go on. */
export type Verdict = 304 | 412 | undefined;

/** A resource's validators, as header values. */
export interface Version {
  readonly etag: string | undefined;
  readonly lastModified: string | undefined;
  /** The app's own text for `etag`, if that has no quotes. A client may send either. */
  readonly bareTag?: string | undefined;
}

/** The version with the tag that an app has written, with or without quotes. */
export function versionFrom(tag: string | undefined, lastModified: string | undefined): Version {
  const etag = tag && entityTag(tag);
  return { etag, lastModified, bareTag: tag === etag ? undefined : tag };
}

export function hasPreconditions(sent: IncomingHttpHeaders): boolean {
  return (
    sent["if-none-match"] !== undefined ||
    sent["if-modified-since"] !== undefined ||
    sent["if-match"] !== undefined ||
    sent["if-unmodified-since"] !== undefined
  );
}

/**
 * Steps 1 to 4 of RFC 9110 13.2.2. `version` is `null` for a write to a resource that does not
 * exist. A read of one never comes here: it is a 404, whatever its preconditions (13.2.1).
 */
export function verdictOn(
  method: string | undefined,
  headers: IncomingHttpHeaders,
  version: Version | null,
  weakIfMatch: boolean,
): Verdict {
  if (version === null) return headers["if-match"] === undefined ? undefined : 412;
  const { etag, lastModified } = version;
  const sent = version.bareTag === undefined ? headers : withQuotes(headers, version);

  // Steps 1 and 2: `If-Match`, or else `If-Unmodified-Since`, must hold.
  const match = sent["if-match"];
  const current = asResponse(etag && namedForm(etag, match, ANY_CODING), lastModified);
  if (match !== undefined && (weakIfMatch || resumesByWeakTag(method, headers))) {
    // `If-None-Match` is compared weakly, so `fresh` can make that comparison here too.
    if (!fresh({ "if-none-match": match }, current)) return 412;
  } else if (preconditionFailed(sent, current)) {
    return 412;
  }

  // Steps 3 and 4: `If-None-Match`, or else `If-Modified-Since`, shows that a reader is up to date.
  if (method === "GET" || method === "HEAD") {
    return fresh(sent, asResponse(etag && cachedForm(etag, sent), lastModified)) ? 304 : undefined;
  }
  // For a write, a match is a failure. It must ignore the date (13.1.3), so `fresh` is given none.
  const named = etag && namedForm(etag, sent["if-none-match"], ANY_CODING);
  return fresh(sent, asResponse(named)) ? 412 : undefined;
}

/** A write may name the version by its tag in any coding. */
const ANY_CODING = "*";

/** The form of `etag` that the client has cached and can use, which its 304 must carry. */
export function cachedForm(etag: string, sent: IncomingHttpHeaders): string {
  return namedForm(etag, sent["if-none-match"], sent["accept-encoding"]);
}

/** The headers with the quoted tag in place of any list that names the bare one. */
function withQuotes(sent: IncomingHttpHeaders, { etag, bareTag }: Version): IncomingHttpHeaders {
  const quoted = (list: string | undefined): string | undefined =>
    list === bareTag || list?.split(",").some((tag) => tag.trim() === bareTag) ? etag : list;
  const { "if-match": match, "if-none-match": noneMatch } = sent;
  return { ...sent, "if-match": quoted(match), "if-none-match": quoted(noneMatch) };
}

/**
 * Firefox resumes a download with `If-Match`, and Express's tags are all weak. Firefox saves a
 * download uncompressed, whatever its `Accept-Encoding` says, so a part fits what it has.
 */
function resumesByWeakTag(method: string | undefined, sent: IncomingHttpHeaders): boolean {
  const match = sent["if-match"] ?? "";
  return method === "GET" && sent.range !== undefined && isWeak(match) && !isOfFixedTime(match);
}

/**
 * For a 428: whether a write could overwrite a newer version. `undefined` is an unknown version.
 */
export function lacksPrecondition(
  method: string | undefined,
  sent: IncomingHttpHeaders,
  version: Version | null | undefined,
): boolean {
  if (method !== "PUT" && method !== "PATCH" && method !== "DELETE") return false;
  // `If-None-Match` with a tag holds for every other version, so a stale one would guard nothing.
  if (sent["if-match"] !== undefined || sent["if-none-match"] === "*") return false;
  // A date guards nothing if it cannot be read, or if the resource has none to compare it with.
  const isComparable = version === undefined || version?.lastModified !== undefined;
  return !(isComparable && isHttpDate(sent["if-unmodified-since"]));
}

/** Step 5: whether a range of this version can be appended to the client's partial download. */
export function partFitsCopy(
  sent: IncomingHttpHeaders,
  { etag, lastModified, bareTag }: Version,
  mayBeCompressed: boolean,
): boolean {
  // Express calls its hash of a body weak, although no other body has it.
  if (etag && isExpressHash(etag) && sent["if-range"] === etag) return true;
  // A bare tag gets no suffix, so every coding shares it.
  if (bareTag && sent["if-range"] === bareTag) {
    return !(mayBeCompressed && mayHaveSavedCompressed(sent["accept-encoding"]));
  }
  const matchedWeakly = etag && isWeak(etag) && (sent["if-match"] ?? "*") !== "*";
  if (matchedWeakly && !isExpressHash(etag)) return false;
  // A client may only send a date that it knows to be strong (13.1.5), so we trust it.
  return allowsRange(sent, asResponse(etag, lastModified), { lastModifiedIsStrong: true });
}

/**
 * `If-Match: "v1-gzip"` holds for the version "v1". But a part of the plain bytes does not fit the
 * gzip download that this client has. `etag` is the tag of the very bytes that would be cut.
 */
export function matchesOtherCoding(ifMatch: string | undefined, etag: string | undefined): boolean {
  if (ifMatch === undefined || ifMatch === "*" || !etag || isWeak(etag)) return false;
  const namesTheseBytes = ifMatch.includes(etag) || ifMatch.includes(escapedTag(etag));
  return !namesTheseBytes && (hasSuffix(ifMatch) || hasSuffix(etag));
}

/**
 * `fresh` has a strict parser for dates, but does not export it. Only a valid date equals itself.
 */
export function isHttpDate(text: string | undefined): boolean {
  return fresh({ "if-modified-since": text }, asResponse(undefined, text));
}

function asResponse(etag: string | undefined, lastModified?: string): Response {
  return { getHeader: (name) => (name === "etag" ? etag : lastModified) };
}
