// Preconditions after the handler: tagging a response, and turning it into a 304 or a 412.

import { isNoStore } from "../cache-policy/directives.js";
import { policyOf } from "../cache-policy/record.js";
import { BodyAwaitingStage } from "../core/body-awaiting-stage.js";
import { type Exchange, FinalStep } from "../core/exchange.js";
import { refuse, turnIntoRefusal } from "../core/refusal.js";
import type { Stage } from "../core/stage.js";
import { addVary, keepCompressionVary, varyNames } from "../core/vary.js";
import { debug, debugging } from "../diagnostics/report.js";
import { mayBeCompressed } from "../host/compression.js";
import { isBodyHash } from "../host/express.js";
import type { Chunk } from "../host/types.js";
import { acceptedCodings, encodedTag, escapedTag, hasSuffix, isWeak } from "../http/entity-tags.js";
import { CSP_FIELDS, hasNonce, isContentField } from "../http/fields.js";
import { cachedForm, hasPreconditions, type Version } from "../http/preconditions.js";
import { revalidates } from "../http/request.js";
import {
  adoptConditions,
  isResource,
  sentConditions,
  tagsOf,
  verdictOn,
  versionOf,
} from "./conditions.js";
import { guardResumption } from "./resumption.js";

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
  const conditional = hasPreconditions(req.headers);
  if (conditional && !known) adoptConditions(exchange);
  // If the 304 sets a cookie, the record makes the cached response private.
  if (revalidates(req.headers)) policyOf(exchange);
  if (req.headers.range !== undefined) guardResumption(exchange);
  exchange.keepsPartsUncompressed = true;
  const stage = new ValidationStage(conditional, known, tagger).join(exchange, after);
  exchange.onFinalHead("conditional", FinalStep.changeHeaders, (each) => each.finish(), stage);
  if (known?.etag) {
    const tags = tagsOf(exchange);
    tags.known = tags.beforeCoding = known.etag;
    headers.set("ETag", known.etag);
  }
  if (known?.lastModified) headers.set("Last-Modified", known.lastModified);
}

/** Responds in place of the handler. A 304 needs `validateResponse` first, for its headers. */
export function sendVerdict(exchange: Exchange, verdict: 304 | 412): void {
  if (debugging) debug(exchange.req, "conditional", `${verdict} without the body being made`);
  if (verdict === 412) {
    refuse(exchange, 412, FAILED);
    return;
  }
  exchange.res.statusCode = 304;
  exchange.res.end();
}

/** Keeps the ending of a handler's tag from being taken for our suffix when it comes back. */
export function escapeHandlersTag(exchange: Exchange, etag: string): void {
  const escaped = escapedTag(etag);
  if (escaped === etag || etag === tagsOf(exchange).known || !mayBeCompressed(exchange)) return;
  exchange.headers.set("ETag", escaped);
}

/** The validators of the very bytes that are passing, compressed or not, for `If-Range`. */
export function versionOfBytes(exchange: Exchange): Version {
  const { headers } = exchange;
  const version = versionOf(exchange);
  if (!version.etag || version.etag !== tagsOf(exchange).beforeCoding) return version;
  return { ...version, etag: encodedTag(version.etag, headers.coding) };
}

/**
 * Whether `If-Match` is from a client that has the content in another coding than the bytes that are
 * passing. A part of these would not fit what it has.
 */
export function matchesOtherCoding(exchange: Exchange): boolean {
  const sent = sentConditions(exchange)["if-match"];
  const { etag } = versionOfBytes(exchange);
  if (sent === undefined || sent === "*" || !etag || isWeak(etag)) return false;
  const namesBytes = sent.includes(etag) || sent.includes(escapedTag(etag));
  return !namesBytes && (hasSuffix(sent) || hasSuffix(etag));
}

class ValidationStage extends BodyAwaitingStage {
  readonly #conditional: boolean;
  readonly #known: Version | undefined;
  readonly #tagger: Tagger | undefined;
  #generatedTag: string | undefined;
  /** The tag as it left this stage. */
  #etag: string | undefined;
  /** The content coding of the bytes that the tag was made for, if we know it. */
  #taggedCoding: string | undefined;

  constructor(conditional: boolean, known: Version | undefined, tagger: Tagger | undefined) {
    super();
    this.#conditional = conditional;
    this.#known = known;
    this.#tagger = tagger;
  }

  protected bufferLimit(): number | undefined {
    const { headers } = this.exchange;
    if (!this.#tagger || headers.has("etag") || !this.#taggable()) return undefined;
    const { maxBuffer } = this.#tagger;
    return Number(headers.get("content-length")) > maxBuffer ? 0 : maxBuffer;
  }

  protected decide(whole: Chunk | undefined): void {
    const { res, headers } = this.exchange;
    const status = res.statusCode;
    if (status === 304) this.#complete304();
    const verdict = isResource(this.exchange) ? this.#tagAndJudge(whole) : undefined;
    if (debugging && status !== 304) this.#explain(whole, verdict);
    if (verdict === 412) {
      this.replace(turnIntoRefusal(this.exchange, 412, FAILED));
    } else if (verdict === 304) {
      // The content headers stay until `finish`, so that earlier filters treat this like its 200.
      res.statusCode = 304;
      // A host may refuse this one on a 304 before the final rules have run.
      headers.remove("trailer");
      this.#complete304();
      this.replace("");
    } else {
      this.next.head(whole);
    }
  }

  /** Corrects the headers as they are sent. */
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

  #taggable(): boolean {
    const { res, headers } = this.exchange;
    return res.statusCode === 200 && !isNoStore(headers.get("cache-control") ?? "");
  }

  #tagAndJudge(whole: Chunk | undefined): 304 | 412 | undefined {
    const { exchange } = this;
    const { req, headers } = exchange;
    const bodiless = whole?.length === 0 && req.method === "HEAD";
    // If the app gave only a date, clients would send Express's hash too, which outranks the date.
    const dateOnly = this.#known !== undefined && this.#known.etag === undefined;
    if (dateOnly && isBodyHash(headers.get("etag") ?? "")) headers.remove("etag");
    let etag = headers.has("etag") ? versionOf(exchange).etag : undefined;
    if (etag) {
      // Middleware between the handler and us may have compressed the body since it was
      // tagged. With none there, any coding is the handler's own, and a tag that the handler
      // set is for that coding.
      if (this.interception.bodyWrapped) tagsOf(exchange).beforeCoding = etag;
      else if (etag !== this.#known?.etag) this.#taggedCoding = headers.coding;
    } else if (this.#tagger && whole !== undefined && !bodiless && this.#taggable()) {
      etag = this.#generatedTag = this.#tagger.tag(whole);
      headers.set("ETag", etag);
      this.#taggedCoding = headers.coding;
    }
    this.#etag = etag;

    if (!this.#conditional) return undefined;
    // With no tag, `If-Match` would fail. But there may be a tag that we cannot see: the one that
    // the GET for this HEAD gets, or one that an earlier `conditional` is about to generate.
    const tagMayBeUnseen = !etag && (bodiless || !this.#tagger);
    if (tagMayBeUnseen && req.headers["if-match"] !== undefined) return undefined;
    if (exchange.res.statusCode === 206 && matchesOtherCoding(exchange)) return 412;
    return verdictOn(exchange, versionOf(exchange));
  }

  /** Gives a 304 the tag and the `Vary` of the 200 that it stands for. */
  #complete304(): void {
    const { exchange } = this;
    const { headers } = exchange;
    const { etag, bareTag } = versionOf(exchange);
    const form = etag && !bareTag ? cachedForm(etag, sentConditions(exchange)) : etag;
    if (form && form !== etag) {
      // A suffix on a weak tag was added by a proxy, which will add it again.
      if (!isWeak(form)) headers.set("ETag", form);
      addVary(headers, "Accept-Encoding");
    }
    keepCompressionVary(exchange);
  }

  #finish304(): void {
    const { headers } = this.exchange;
    headers.removeWhere(isContentField);
    // The cached page has the old nonce, and this policy would replace the one that allows it.
    for (const name of CSP_FIELDS) if (hasNonce(headers.get(name))) headers.remove(name);

    // A client that asked by date alone has not said which coding it has cached. If that may be a
    // compressed one, a strong tag could be the tag of other bytes than its own.
    const etag = headers.get("etag");
    const sent = sentConditions(this.exchange);
    if (!etag || isWeak(etag) || sent["if-none-match"]?.includes(etag)) return;
    const varies = varyNames(headers.get("vary")).includes("accept-encoding");
    if (varies && acceptedCodings(sent).length > 0) headers.remove("etag");
  }

  #removeIfOurs(name: "etag" | "last-modified", ours: string | undefined): void {
    const { headers } = this.exchange;
    if (headers.get(name) === ours) headers.remove(name);
  }

  #explain(whole: Chunk | undefined, verdict: number | undefined): void {
    const { req, res, headers } = this.exchange;
    const say = (decision: string): void => debug(req, "conditional", decision);
    const etag = headers.get("etag");
    if (verdict) say(`${verdict} after the handler`);
    else if (etag && this.#conditional && res.statusCode < 300)
      say(`no 304: the request's preconditions do not name the tag ${etag}`);
    else if (etag || !this.#tagger) return;
    else if (headers.handsOffFile) say("no tag: a proxy is to send the file");
    else if (res.statusCode !== 200) say(`no tag: the status is ${res.statusCode}`);
    else if (!this.#taggable()) say("no tag: the response is no-store");
    else if (whole === undefined) say("no tag: the body is a stream, and not within maxBuffer");
    else say("no tag: the handler gave no body for HEAD");
  }
}
