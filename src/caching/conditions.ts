// A request's preconditions. When a body tagged "v1" is compressed, we send its tag as "v1-gzip",
// and clients send that back. We judge the request by what the client sent,
// but the app is shown its own tag.

import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import type { Exchange } from "../core/exchange.js";
import type { Conditions } from "../core/shared.js";
import { appOf, disableFresh } from "../host/express.js";
import { trapProperty } from "../host/members.js";
import { acceptedCodings, hasSuffix, opaqueTag } from "../http/entity-tags.js";
import { evaluatePreconditions, isHttpDate, type Version } from "../http/preconditions.js";
import { authorityOf, isRead, originalUrl } from "../http/target.js";

const TAG_LISTS = ["if-match", "if-none-match"] as const;
type TagList = (typeof TAG_LISTS)[number];

/**
 * Takes charge of a request that has preconditions. If several filters do, their settings add up.
 */
export function adoptConditions(exchange: Exchange, knownTag?: string, weakIfMatch = false): void {
  const { req, shared } = exchange;
  const { headers } = req;
  shared.conditions ??= { sent: {}, knownTag, weakIfMatch };
  const { conditions } = shared;
  conditions.knownTag = knownTag ?? conditions.knownTag;
  conditions.weakIfMatch ||= weakIfMatch;

  for (const name of TAG_LISTS) {
    const sent = name in conditions.sent ? undefined : headers[name];
    const mayDiffer = sent && (hasSuffix(sent) || (weakIfMatch && name === "if-match"));
    if (mayDiffer) showAppItsTags(exchange, conditions, name, sent);
  }
  if (!isRead(req.method)) return;
  // Express and its file server make their own 304s, by rules that depart from RFC 9110.
  disableFresh(req);
  for (const name of ["if-modified-since", "if-unmodified-since"] as const) {
    if (name in headers && !isHttpDate(headers[name])) delete headers[name];
  }
}

/** The request's headers, with the preconditions that the client sent. */
export function sentConditions({ req: { headers }, shared }: Exchange): IncomingHttpHeaders {
  let result = headers;
  for (const name of TAG_LISTS) {
    const sent = shared.conditions?.sent[name];
    if (sent !== undefined && name in headers) result = { ...result, [name]: sent };
  }
  return result;
}

/** The status that ends the request, if its preconditions do not hold for this version. */
export function verdictOn(exchange: Exchange, version: Version | null): 304 | 412 | undefined {
  const weak = exchange.shared.conditions?.weakIfMatch;
  return evaluatePreconditions(exchange.req.method, sentConditions(exchange), version, weak);
}

/**
 * Makes `req.headers[name]` read as the app's own tags. They are worked out when the header is
 * read, since `compression` may be mounted after us. The list may be long, so the result is kept
 * until something that it depends on changes.
 */
function showAppItsTags(
  exchange: Exchange,
  conditions: Conditions,
  name: TagList,
  sent: string,
): void {
  conditions.sent[name] = sent;
  let shown = { inputs: "", list: sent };
  trapProperty<string>(exchange.req.headers, name, {
    get(value) {
      // Someone has assigned to the header since.
      if (value !== sent) return value;
      const inputs = [exchange.mayBeEncoded, conditions.weakIfMatch, conditions.knownTag].join();
      if (inputs !== shown.inputs)
        shown = { inputs, list: appTags(exchange, conditions, name, sent) };
      return shown.list;
    },
  });
}

function appTags(
  { req, mayBeEncoded }: Exchange,
  { knownTag, weakIfMatch }: Conditions,
  name: TagList,
  list: string,
): string {
  const ownTag = knownTag ? opaqueTag(knownTag) : suffixedTagsOf(req)?.get(resourceOf(req));
  // A client that no longer accepts the coding of its copy must not get a 304,
  // so that suffix stays.
  const accepted = name === "if-match" ? "*" : String(req.headers["accept-encoding"] ?? "");
  const codings = acceptedCodings(accepted);
  const makeStrong = weakIfMatch && name === "if-match" && !knownTag?.startsWith("W/");
  return list.replace(/(W\/)?("[^"]*")/g, (_tag, weakness = "", tag: string) => {
    const coding = codings.find((each) => tag.endsWith(`-${each}"`));
    const bare = coding ? `${tag.slice(0, -coding.length - 2)}"` : tag;
    const suffixIsOurs = bare === ownTag || (tag !== ownTag && mayBeEncoded);
    return (makeStrong ? "" : weakness) + (suffixIsOurs ? bare : tag);
  });
}

/**
 * An app's own tag may end as ours do: an upstream that compresses gives "v1-gzip" itself. Such a
 * tag must reach the app whole, so each app remembers it for the one resource that had it.
 */
const suffixedTags = new WeakMap<object, Map<string, string>>();
const MAX_SUFFIXED_TAGS = 1000;

export function noteOwnTag(req: IncomingMessage, etag: string): void {
  const app = appOf(req);
  const tags = suffixedTagsOf(req);
  tags?.delete(resourceOf(req));
  if (!app || !hasSuffix(etag)) return;
  const kept = tags && tags.size < MAX_SUFFIXED_TAGS ? tags : new Map<string, string>();
  suffixedTags.set(app, kept.set(resourceOf(req), opaqueTag(etag)));
}

function suffixedTagsOf(req: IncomingMessage): Map<string, string> | undefined {
  return suffixedTags.get(appOf(req) as object);
}

function resourceOf(req: IncomingMessage): string {
  return `${authorityOf(req)} ${originalUrl(req)}`;
}
