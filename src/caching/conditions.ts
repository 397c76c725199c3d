// A request's preconditions. We respell some tags on the way out, as "v1-gzip" for "v1", and
// clients send those back. We judge the request by what the client sent, but the app is shown its
// own tags.

import type { IncomingHttpHeaders } from "node:http";
import { type Exchange, PerResponse } from "../core/exchange.js";
import { warnOnce } from "../diagnostics/report.js";
import { disableFresh } from "../host/express.js";
import { trapProperty } from "../host/members.js";
import { acceptedCodings, bareTag, hasSuffix, isWeak, opaqueTag } from "../http/entity-tags.js";
import { evaluatePreconditions, isHttpDate, type Version } from "../http/preconditions.js";
import { isRead } from "../http/target.js";
import { isBare, ownTagOf } from "./own-tags.js";
import { resumesByWeakTag } from "./resumption.js";

const TAG_LISTS = ["if-match", "if-none-match"] as const;
type TagList = (typeof TAG_LISTS)[number];

interface Conditions {
  /** The client's own text, for each list of tags that the app is shown in another form. */
  readonly sent: Partial<Record<TagList, string>>;
  /** The tag that `validators` gave. */
  knownTag: string | undefined;
  weakIfMatch: boolean;
}

const adopted = new PerResponse<Conditions>();

/**
 * Takes charge of a request that has preconditions. If several filters do, their settings add up.
 */
export function adoptConditions(exchange: Exchange, knownTag?: string, weakIfMatch = false): void {
  const { req } = exchange;
  const { headers } = req;
  const conditions =
    adopted.get(exchange) ?? adopted.set(exchange, { sent: {}, knownTag, weakIfMatch });
  conditions.knownTag = knownTag ?? conditions.knownTag;
  conditions.weakIfMatch ||= weakIfMatch;

  for (const name of TAG_LISTS) {
    const sent = name in conditions.sent ? undefined : headers[name];
    if (!sent) continue;
    const mayDiffer = hasSuffix(sent) || (weakIfMatch && name === "if-match") || ownTagOf(req);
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
export function sentConditions(exchange: Exchange): IncomingHttpHeaders {
  const { headers } = exchange.req;
  let result = headers;
  for (const name of TAG_LISTS) {
    const sent = adopted.get(exchange)?.sent[name];
    if (sent !== undefined && name in headers) result = { ...result, [name]: sent };
  }
  return result;
}

/** The status that ends the request, if its preconditions do not hold for this version. */
export function verdictOn(exchange: Exchange, version: Version | null): 304 | 412 | undefined {
  const sent = sentConditions(exchange);
  const weak = adopted.get(exchange)?.weakIfMatch || resumesByWeakTag(exchange, sent["if-match"]);
  return evaluatePreconditions(exchange.req.method, sent, version, weak);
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

const warnOfBareTag = warnOnce("conditional");

function appTags(
  { req, mayBeEncoded }: Exchange,
  { knownTag, weakIfMatch }: Conditions,
  name: TagList,
  list: string,
): string {
  const appTag = knownTag ?? ownTagOf(req);
  const ownTag = appTag && opaqueTag(appTag);
  const unquote = appTag !== undefined && isBare(appTag);
  if (unquote && !isRead(req.method)) {
    warnOfBareTag(
      "the handler's ETag has no quotes, so we add them, and take them off If-Match. Only a process that has served this URL knows to, and on another the write fails. Put the tag in quotes.",
      req,
    );
  }
  // A client that no longer accepts the coding of its copy must not get a 304, so that suffix
  // stays.
  const accepted = name === "if-match" ? "*" : String(req.headers["accept-encoding"] ?? "");
  const codings = acceptedCodings(accepted);
  const makeStrong = weakIfMatch && name === "if-match" && !(knownTag && isWeak(knownTag));
  return list.replace(/(W\/)?("[^"]*")/g, (_tag, weakness = "", tag: string) => {
    const coding = codings.find((each) => tag.endsWith(`-${each}"`));
    const plain = coding ? `${tag.slice(0, -coding.length - 2)}"` : tag;
    const isOwn = (form: string): boolean => (unquote ? bareTag(form) : form) === ownTag;
    const form = isOwn(plain) || (!isOwn(tag) && mayBeEncoded) ? plain : tag;
    return (makeStrong ? "" : weakness) + (unquote ? bareTag(form) : form);
  });
}
