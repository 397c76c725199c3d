// A request's preconditions. The tag of a compressed body gets a suffix on the way out, and clients
// send that back. We judge the request by what the client sent, but the app is shown its own tags.

import type { IncomingHttpHeaders } from "node:http";
import type { Exchange } from "../core/exchange.js";
import { mayBeCompressed } from "../host/compression.js";
import { overrideFresh } from "../host/express.js";
import { trapProperty } from "../host/members.js";
import {
  acceptedCodings,
  hasSuffix,
  isWeak,
  opaqueTag,
  withoutSuffix,
} from "../http/entity-tags.js";
import {
  evaluatePreconditions,
  isHttpDate,
  type Version,
  versionFrom,
} from "../http/preconditions.js";
import { isRead } from "../http/request.js";
import { resumesByWeakTag } from "./resumption.js";

const TAG_LISTS = ["if-match", "if-none-match"] as const;
type TagList = (typeof TAG_LISTS)[number];

/**
 * What is known of the tags in one request and its response. Every validating filter adds to it.
 */
export class Tags {
  /** The client's own text, for each list of tags that the app is shown in another form. */
  sent: Partial<Record<TagList, string>> | undefined;
  /** The tag that `validators` gave. */
  known: string | undefined;
  /** A tag that the app gave to the content before any compression. */
  beforeCoding: string | undefined;
  weakIfMatch = false;
}

export function tagsOf({ shared }: Exchange): Tags {
  shared.tags ??= new Tags();
  return shared.tags;
}

/** Takes charge of a request that has preconditions. */
export function adoptConditions(exchange: Exchange, knownTag?: string, weakIfMatch = false): void {
  const { req } = exchange;
  const { headers } = req;
  const tags = tagsOf(exchange);
  tags.known = knownTag ?? tags.known;
  tags.weakIfMatch ||= weakIfMatch;

  for (const name of TAG_LISTS) {
    const sent = tags.sent?.[name] ? undefined : headers[name];
    const mayDiffer = sent && (hasSuffix(sent) || (weakIfMatch && name === "if-match"));
    if (mayDiffer) showAppItsTags(exchange, name, sent);
  }
  if (!isRead(req.method)) return;
  overrideFresh(req, () => isFresh(exchange));
  // Express's file server would read a date that RFC 9110 says to ignore.
  for (const name of ["if-modified-since", "if-unmodified-since"] as const) {
    if (name in headers && !isHttpDate(headers[name])) delete headers[name];
  }
}

/**
 * A handler asks `req.fresh` whether it can skip making the body, and gets our verdict. `res.send`
 * asks too, but only once it has set `Content-Length`. By then there is no work to skip, and we
 * make the 304 ourselves, so that other filters see the headers of its 200.
 */
function isFresh(exchange: Exchange): boolean {
  if (exchange.headers.has("content-length")) return false;
  return isResource(exchange) && verdictOn(exchange, versionOf(exchange)) === 304;
}

/** Preconditions do not apply to redirects and errors (RFC 9110 13.2.1), or to a proxy's file. */
export function isResource({ res, headers }: Exchange): boolean {
  return res.statusCode >= 200 && res.statusCode < 300 && !headers.handsOffFile;
}

/** The validators on a response. */
export function versionOf({ headers }: Exchange): Version {
  return versionFrom(headers.get("etag") || undefined, headers.get("last-modified"));
}

/** The request's headers, with the preconditions that the client sent. */
export function sentConditions(exchange: Exchange): IncomingHttpHeaders {
  const { headers } = exchange.req;
  let result = headers;
  for (const name of TAG_LISTS) {
    const sent = tagsOf(exchange).sent?.[name];
    if (sent !== undefined && name in headers) result = { ...result, [name]: sent };
  }
  return result;
}

/** The status that ends the request, if its preconditions do not hold for this version. */
export function verdictOn(exchange: Exchange, version: Version | null): 304 | 412 | undefined {
  const sent = sentConditions(exchange);
  const weak = tagsOf(exchange).weakIfMatch || resumesByWeakTag(exchange, sent["if-match"]);
  return evaluatePreconditions(exchange.req.method, sent, version, weak);
}

/**
 * Makes `req.headers[name]` read as the app's own tags. They are worked out when the header is
 * read, since `compression` may be mounted after us. The list may be long, so the result is kept
 * until something that it depends on changes.
 */
function showAppItsTags(exchange: Exchange, name: TagList, sent: string): void {
  const tags = tagsOf(exchange);
  tags.sent = { ...tags.sent, [name]: sent };
  let shown = { inputs: "", list: sent };
  trapProperty<string>(exchange.req.headers, name, {
    get(value) {
      // Someone has assigned to the header since.
      if (value !== sent) return value;
      const inputs = [mayBeCompressed(exchange), tags.weakIfMatch, tags.known].join();
      if (inputs !== shown.inputs) shown = { inputs, list: appTags(exchange, name, sent) };
      return shown.list;
    },
  });
}

function appTags(exchange: Exchange, name: TagList, list: string): string {
  const { known, weakIfMatch } = tagsOf(exchange);
  const knownOpaque = known && opaqueTag(known);
  const makeStrong = weakIfMatch && name === "if-match" && !(known && isWeak(known));
  const compressed = mayBeCompressed(exchange);
  const usable = ["identity", ...acceptedCodings(exchange.req.headers)];
  return list.replace(/(W\/)?("[^"]*")/g, (_whole, prefix = "", tag: string) => {
    const weakness = makeStrong ? "" : prefix;
    // A client that no longer accepts the coding that it has cached must not get a 304.
    const isUsable = name === "if-match" || usable.some((coding) => tag.endsWith(`-${coding}"`));
    const plain = isUsable ? withoutSuffix(tag) : tag;
    // We put no suffix on a weak tag, nor on one from `validators` unless it is compressed.
    const isOurSuffix = plain === knownOpaque || (compressed && !weakness && tag !== knownOpaque);
    return weakness + (isOurSuffix ? plain : tag);
  });
}
