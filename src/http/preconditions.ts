import type { IncomingHttpHeaders } from "node:http";
import { allowsRange, fresh, preconditionFailed, type Response } from "fresh";
import { entityTag, namedForm } from "./entity-tags.js";
import { isRead } from "./request.js";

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

export function hasPreconditions(headers: IncomingHttpHeaders): boolean {
  return (
    headers["if-none-match"] !== undefined ||
    headers["if-modified-since"] !== undefined ||
    headers["if-match"] !== undefined ||
    headers["if-unmodified-since"] !== undefined
  );
}

/**
 * Steps 1 to 4 of RFC 9110 13.2.2: the status that ends the request, or `undefined` to go on.
 * `version` is `null` for a write to a resource that does not exist. A read of such a resource
 * never comes here: it is a 404, whatever its preconditions (13.2.1).
 */
export function evaluatePreconditions(
  method: string | undefined,
  sent: IncomingHttpHeaders,
  version: Version | null,
  weakIfMatch = false,
): 304 | 412 | undefined {
  if (version === null) return sent["if-match"] === undefined ? undefined : 412;

  const headers = version.bareTag === undefined ? sent : withQuotes(sent, version);
  const { etag, lastModified } = version;
  const match = headers["if-match"];
  const current = view(etag && namedForm(etag, match), lastModified);
  // `If-None-Match` is compared weakly, so `fresh` can make the weak comparison for `If-Match` too.
  const weak = weakIfMatch && match !== undefined;
  if (weak ? !fresh({ "if-none-match": match }, current) : preconditionFailed(headers, current)) {
    return 412;
  }
  if (isRead(method))
    return fresh(headers, view(etag && cachedForm(etag, headers), lastModified)) ? 304 : undefined;
  // A write must ignore `If-Modified-Since` (13.1.3). `fresh` does so when it is given no date.
  return fresh(headers, view(etag && namedForm(etag, headers["if-none-match"]))) ? 412 : undefined;
}

/** The headers with the quoted tag in place of any list that names the bare one. */
function withQuotes(headers: IncomingHttpHeaders, { etag, bareTag }: Version): IncomingHttpHeaders {
  const quoted = (list: string | undefined): string | undefined =>
    list === bareTag || list?.split(",").some((tag) => tag.trim() === bareTag) ? etag : list;
  const { "if-match": match, "if-none-match": noneMatch } = headers;
  return { ...headers, "if-match": quoted(match), "if-none-match": quoted(noneMatch) };
}

/** The form of `etag` that the client has cached and can use, which its 304 must carry. */
export function cachedForm(etag: string, headers: IncomingHttpHeaders): string {
  return namedForm(etag, headers["if-none-match"], String(headers["accept-encoding"] ?? ""));
}

/** Step 5. A client may only send a date that it knows to be strong (13.1.5), so we trust it. */
export function ifRangeHolds(headers: IncomingHttpHeaders, version: Version): boolean {
  return allowsRange(headers, view(version.etag, version.lastModified), {
    lastModifiedIsStrong: true,
  });
}

/**
 * `fresh` has a strict parser for HTTP dates, but does not export it. Only a valid
 * date equals itself.
 */
export function isHttpDate(text: string | undefined): boolean {
  return fresh({ "if-modified-since": text }, view(undefined, text));
}

function view(etag: string | undefined, lastModified?: string): Response {
  return { getHeader: (name) => (name === "etag" ? etag : lastModified) };
}

/**
 * Whether a file's time, in epoch milliseconds, is one that a reproducible build gives to every
 * version: 1970, 1980, 1985, a midnight or a round number.
 */
export function isFixedTime(ms: number): boolean {
  return ms < Date.UTC(2001, 0) || ms % 86_400_000 === 0 || ms % 10_000_000 === 0;
}
