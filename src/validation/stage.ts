// After the handler, for a GET or HEAD: give the response a tag, judge the preconditions, and drop
// the body for a 304 or a 412. The last part of this file has what the handler sees meanwhile.

import type { IncomingHttpHeaders } from "node:http";
import { isNoStore } from "../cache-policy/directives.js";
import { policyOf } from "../cache-policy/record.js";
import { BodyAwaitingStage } from "../core/body-awaiting-stage.js";
import { type Exchange, FinalStep } from "../core/exchange.js";
import { refuse, turnIntoRefusal } from "../core/refusal.js";
import type { Stage } from "../core/stage.js";
import { addVary, keepCompressionVary, varyNames } from "../core/vary.js";
import { debug, debugging } from "../diagnostics/report.js";
import { keepRangesUncompressed, mayBeCompressed } from "../host/compression.js";
import { overrideFresh } from "../host/express.js";
import { rewriteOnRead } from "../host/members.js";
import type { Chunk } from "../host/types.js";
import { CSP_FIELDS, hasNonce, isContentField } from "../http/fields.js";
import { isRead, revalidates } from "../http/request.js";
import {
  acceptedCodings,
  encodedTag,
  escapedTag,
  hasSuffix,
  ifRangeForApp,
  isExpressHash,
  isWeak,
  tagsForApp,
} from "./tags.js";
import {
  cachedForm,
  hasPreconditions,
  isHttpDate,
  matchesOtherCoding,
  partFitsCopy,
  type Verdict,
  type Version,
  verdictOn,
  versionFrom,
} from "./verdict.js";

const FAILED = "Precondition Failed";

/** How to tag a body that has no ETag. */
export interface Tagger {
  readonly maxBuffer: number;
  tag(body: Chunk): string;
}

/**
 * Has the response to a GET or HEAD checked against its preconditions. `known` is the version that
 * the app gave before the handler ran. It goes on `res` now, so that Express makes no tag.
 */
export function validateResponse(
  exchange: Exchange,
  known: Version | undefined,
  tagger?: Tagger,
  after?: Stage,
): void {
  const { req, headers } = exchange;
  const isConditional = hasPreconditions(req.headers);
  if (isConditional && !known) prepareRequest(exchange);
  if (req.headers.range !== undefined) prepareRangeRequest(exchange);
  // If the 304 sets a cookie, the policy's record makes the cached response private.
  if (revalidates(req.headers)) policyOf(exchange);
  exchange.keepsPartsUncompressed = true;
  const stage = new ValidationStage(isConditional, known, tagger).join(exchange, after);
  exchange.onFinalHead("conditional", FinalStep.changeHeaders, (each) => each.finish(), stage);
  if (known?.etag) {
    const tags = tagsOf(exchange);
    tags.known = tags.beforeCoding = known.etag;
    headers.set("ETag", known.etag);
  }
  if (known?.lastModified) headers.set("Last-Modified", known.lastModified);
}

class ValidationStage extends BodyAwaitingStage {
  readonly #isConditional: boolean;
  readonly #known: Version | undefined;
  readonly #tagger: Tagger | undefined;
  #generatedTag: string | undefined;
  /** The tag as it left this stage. */
  #etag: string | undefined;
  /** The content coding of the bytes that the tag was made for, if we know it. */
  #taggedCoding: string | undefined;

  constructor(isConditional: boolean, known: Version | undefined, tagger: Tagger | undefined) {
    super();
    this.#isConditional = isConditional;
    this.#known = known;
    this.#tagger = tagger;
  }

  protected bufferLimit(): number | undefined {
    const { headers } = this.exchange;
    if (!this.#tagger || headers.has("etag") || !this.#isTaggable()) return undefined;
    const { maxBuffer } = this.#tagger;
    return Number(headers.get("content-length")) > maxBuffer ? 0 : maxBuffer;
  }

  /** The handler has begun its response. `whole` is all of its body, if that is known. */
  protected decide(whole: Chunk | undefined): void {
    const { exchange } = this;
    const { req, res, headers } = exchange;
    if (!isResource(exchange)) {
      if (res.statusCode === 304) this.#complete304();
      else if (debugging) this.#explain(whole);
      this.next.head(whole);
      return;
    }

    // A handler may leave the body out for HEAD. The tag of its GET is then not known.
    const body = whole?.length === 0 && req.method === "HEAD" ? undefined : whole;
    this.#etag = this.#findTag() ?? this.#generateTag(body);
    const verdict = this.#isConditional ? this.#judge(body !== whole) : undefined;
    if (verdict === undefined) {
      if (debugging) this.#explain(whole);
      this.next.head(whole);
      return;
    }

    if (debugging) explainVerdict(exchange, verdict, "after the handler");
    if (verdict === 412) {
      this.replace(turnIntoRefusal(exchange, 412, FAILED));
      return;
    }
    // The content headers stay until `finish`, so that earlier filters treat this like its 200.
    res.statusCode = 304;
    // A host may refuse this one on a 304 before the final rules have run.
    headers.remove("trailer");
    this.#complete304();
    this.replace("");
  }

  /** The tag that the handler, Express or `validators` has given the response. */
  #findTag(): string | undefined {
    const { exchange } = this;
    const { headers } = exchange;
    // If the app gave only a date, clients would send Express's hash too, which outranks the date.
    const isDateOnly = this.#known !== undefined && this.#known.etag === undefined;
    if (isDateOnly && isExpressHash(headers.get("etag") ?? "")) headers.remove("etag");
    const etag = headers.has("etag") ? versionOf(exchange).etag : undefined;
    if (!etag) return undefined;
    // Middleware between the handler and us may have compressed the body since it was tagged. With
    // none there, any coding is the handler's own, and a tag that the handler set is for that
    // coding.
    if (this.interception.bodyWrapped) tagsOf(exchange).beforeCoding = etag;
    else if (etag !== this.#known?.etag) this.#taggedCoding = headers.coding;
    return etag;
  }

  #generateTag(body: Chunk | undefined): string | undefined {
    if (!this.#tagger || body === undefined || !this.#isTaggable()) return undefined;
    const { headers } = this.exchange;
    this.#generatedTag = this.#tagger.tag(body);
    this.#taggedCoding = headers.coding;
    headers.set("ETag", this.#generatedTag);
    return this.#generatedTag;
  }

  #isTaggable(): boolean {
    const { res, headers } = this.exchange;
    return res.statusCode === 200 && !isNoStore(headers.get("cache-control") ?? "");
  }

  #judge(isBodyLeftOut: boolean): Verdict {
    const { exchange } = this;
    const { req, res } = exchange;
    // With no tag, `If-Match` would fail. But there may be a tag that we cannot see: the one that
    // the GET for this HEAD gets, or one that an earlier `conditional` is about to generate.
    const tagMayBeUnseen = !this.#etag && (isBodyLeftOut || !this.#tagger);
    if (tagMayBeUnseen && req.headers["if-match"] !== undefined) return undefined;
    // A file server has cut this part already, so it is too late to send the whole instead.
    if (res.statusCode === 206 && clientHasOtherCoding(exchange)) return 412;
    return judgeRequest(exchange, versionOf(exchange));
  }

  /** Gives a 304 the tag and the `Vary` of the 200 that it stands for. */
  #complete304(): void {
    const { exchange } = this;
    const { headers } = exchange;
    const { etag, bareTag } = versionOf(exchange);
    const form = etag && !bareTag ? cachedForm(etag, headersAsSent(exchange)) : etag;
    if (form && form !== etag) {
      // A suffix on a weak tag was added by a proxy, which will add it again.
      if (!isWeak(form)) headers.set("ETag", form);
      addVary(headers, "Accept-Encoding");
    }
    keepCompressionVary(exchange);
  }

  /** Corrects the headers as they are sent, after all other middleware. */
  finish(): void {
    const { req, res, headers } = this.exchange;
    const status = res.statusCode;
    if (status === 304) {
      this.#finish304();
    } else if (status >= 300) {
      this.#removeIfOurs("etag", this.#generatedTag ?? this.#known?.etag);
      this.#removeIfOurs("last-modified", this.#known?.lastModified);
    } else if (this.#generatedTag && isNoStore(headers.get("cache-control") ?? "")) {
      this.#removeIfOurs("etag", this.#generatedTag);
      if (debugging) debug(req, "conditional", "no tag: the response is no-store");
    } else if (this.#etag && headers.get("etag") === this.#etag) {
      const { coding } = headers;
      const isRecoded = coding !== this.#taggedCoding && coding !== "identity";
      if (isRecoded) headers.set("ETag", encodedTag(this.#etag, coding));
      else if (!this.#generatedTag) escapeHandlersTag(this.exchange, this.#etag);
    }
  }

  #finish304(): void {
    const { headers } = this.exchange;
    headers.removeWhere(isContentField);
    // The cached page has the old nonce, and this policy would replace the one that allows it.
    for (const name of CSP_FIELDS) if (hasNonce(headers.get(name))) headers.remove(name);

    // A client that asked by date alone has not said which coding it has cached. If that may be a
    // compressed one, a strong tag could be the tag of other bytes than its own.
    const etag = headers.get("etag");
    if (!etag || isWeak(etag)) return;
    const sent = headersAsSent(this.exchange);
    if (sent["if-none-match"]?.includes(etag)) return;
    const varies = varyNames(headers.get("vary")).includes("accept-encoding");
    if (varies && acceptedCodings(sent["accept-encoding"]).length > 0) headers.remove("etag");
  }

  #removeIfOurs(name: "etag" | "last-modified", ours: string | undefined): void {
    const { headers } = this.exchange;
    if (headers.get(name) === ours) headers.remove(name);
  }

  /** Says in the debug log why a response is passed on as it is. */
  #explain(whole: Chunk | undefined): void {
    const { req, res, headers } = this.exchange;
    const say = (decision: string): void => debug(req, "conditional", decision);
    const etag = headers.get("etag");
    if (etag && this.#isConditional && res.statusCode < 300)
      say(`no 304: the request's preconditions do not name the tag ${etag}`);
    else if (etag || !this.#tagger) return;
    else if (headers.handsOffFile) say("no tag: a proxy is to send the file");
    else if (res.statusCode !== 200) say(`no tag: the status is ${res.statusCode}`);
    else if (!this.#isTaggable()) say("no tag: the response is no-store");
    else if (whole === undefined) say("no tag: the body is a stream, and not within maxBuffer");
    else say("no tag: the handler gave no body for HEAD");
  }
}

/**
 * Preconditions do not apply to redirects and errors (RFC 9110 13.2.1). Nor do we apply them if a
 * header such as `X-Accel-Redirect` tells a proxy to send a file.
 */
function isResource({ res, headers }: Exchange): boolean {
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
  if (debugging) explainVerdict(exchange, verdict, "without the body being made");
  if (verdict === 412) {
    refuse(exchange, 412, FAILED);
    return;
  }
  exchange.res.statusCode = 304;
  exchange.res.end();
}

function explainVerdict(exchange: Exchange, verdict: 304 | 412, when: string): void {
  const isWeakened = verdict === 412 && isWeak(headersAsSent(exchange)["if-match"] ?? "");
  const hint =
    isWeakened && !tagsOf(exchange).weakIfMatch
      ? ": If-Match has a weak tag. If a proxy weakened it, as nginx's gzip does, set weakIfMatch."
      : "";
  debug(exchange.req, "conditional", `${verdict} ${when}${hint}`);
}

/** Keeps the ending of a handler's tag from being taken for our suffix when it comes back. */
export function escapeHandlersTag(exchange: Exchange, etag: string): void {
  const escaped = escapedTag(etag);
  if (escaped === etag || etag === tagsOf(exchange).known || !mayBeCompressed(exchange)) return;
  exchange.headers.set("ETag", escaped);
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

function clientHasOtherCoding(exchange: Exchange): boolean {
  return matchesOtherCoding(headersAsSent(exchange)["if-match"], versionOfBytes(exchange).etag);
}

/** The validators of the very bytes that are passing, compressed or not. */
function versionOfBytes(exchange: Exchange): Version {
  const version = versionOf(exchange);
  if (!version.etag || version.etag !== tagsOf(exchange).beforeCoding) return version;
  return { ...version, etag: encodedTag(version.etag, exchange.headers.coding) };
}

// What the handler sees. Clients send back the suffix that a compressed body's tag was given. We
// judge a request by what the client sent, but in `req.headers` the app finds its own tags.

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

/** For a request that has preconditions, before the app reads them. */
export function prepareRequest(exchange: Exchange, knownTag?: string, weakIfMatch = false): void {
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

/** For a request with `Range`. A file server or an upstream may cut the range itself. */
function prepareRangeRequest(exchange: Exchange): void {
  const { headers } = exchange.req;
  rewriteOnRead(headers, "if-range", (sent) =>
    ifRangeForApp(sent, headers["accept-encoding"], mayBeCompressed(exchange)),
  );
  keepRangesUncompressed(exchange);
}

/**
 * The app's tags are worked out when the header is read, since `compression` may be mounted after
 * us. The list may be long, so the result is kept until something that it depends on changes.
 */
function showAppItsTags(exchange: Exchange, name: TagList, sent: string): void {
  const { headers } = exchange.req;
  const tags = tagsOf(exchange);
  tags.sent = { ...tags.sent, [name]: sent };
  let shown = { inputs: "", list: sent };
  rewriteOnRead(headers, name, () => {
    const clues = { knownTag: tags.known, mayBeCompressed: mayBeCompressed(exchange) };
    const inputs = [clues.mayBeCompressed, tags.weakIfMatch, tags.known].join();
    if (inputs === shown.inputs) return shown.list;
    const isIfMatch = name === "if-match";
    // A proxy has made the client's tag weak. The app's own is strong, unless `validators` says
    // not.
    const restoresStrength = isIfMatch && tags.weakIfMatch && !isWeak(tags.known ?? "");
    const list = restoresStrength ? sent.replace(/(?:W\/)?("[^"]*")/g, "$1") : sent;
    shown = { inputs, list: tagsForApp(list, isIfMatch ? "*" : headers["accept-encoding"], clues) };
    return shown.list;
  });
}

/** The request's headers, with the preconditions as the client sent them. */
function headersAsSent(exchange: Exchange): IncomingHttpHeaders {
  const { headers } = exchange.req;
  let result = headers;
  for (const name of TAG_LISTS) {
    const sent = tagsOf(exchange).sent?.[name];
    if (sent !== undefined && name in headers) result = { ...result, [name]: sent };
  }
  return result;
}

/**
 * A handler asks `req.fresh` whether it can skip making the body, and gets our verdict. `res.send`
 * asks too, but only once it has set `Content-Length`. By then there is no work to skip, and we
 * make the 304 ourselves, so that other filters see the headers of its 200.
 */
function isFresh(exchange: Exchange): boolean {
  if (exchange.headers.has("content-length")) return false;
  return isResource(exchange) && judgeRequest(exchange, versionOf(exchange)) === 304;
}
