// After the handler, for a GET or HEAD: give the response an ETag, evaluate the preconditions, and
// drop the body for a 304 or a 412.

import { etag as hashOf } from "etag";
import { isNoStore } from "../cache-policy/directives.js";
import { policyOf } from "../cache-policy/record.js";
import { BodyAwaitingStage } from "../core/body-awaiting-stage.js";
import { type Exchange, FinalStep } from "../core/exchange.js";
import { turnIntoRefusal } from "../core/refusal.js";
import type { Stage } from "../core/stage.js";
import { addVary, keepCompressionVary, varyNames } from "../core/vary.js";
import { debug, debugging } from "../diagnostics/report.js";
import { mayBeCompressed } from "../host/compression.js";
import type { Chunk } from "../host/types.js";
import { CSP_FIELDS, hasNonce, isContentField } from "../http/fields.js";
import { revalidates } from "../http/request.js";
import {
  clientHasOtherCoding,
  explainVerdict,
  isResource,
  judgeRequest,
  PRECONDITION_FAILED,
  versionOf,
} from "./judge.js";
import { prepareRangeRequest, prepareRequest } from "./request.js";
import { headersAsSent, tagsOf } from "./tag-state.js";
import { acceptedCodings, encodedTag, escapedTag, isWeak } from "./tags.js";
import { cachedForm, hasPreconditions, type Verdict, type Version } from "./verdict.js";

/** How to tag a body that has no ETag. */
export interface Tagger {
  /** How many bytes of a streamed body to buffer, in order to tag it. */
  readonly maxBuffer: number;
  /** `body` is `undefined` if it is streamed, or was left out for HEAD. */
  tag(body: Chunk | undefined): string | undefined;
}

/** Makes an ETag from a hash of the body. */
export function hashingTagger(maxBuffer: number, weak = false): Tagger {
  const options = { weak };
  return { maxBuffer, tag: (body) => (body === undefined ? undefined : hashOf(body, options)) };
}

/**
 * Registers the precondition checks for a GET or HEAD. `known` is the version that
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
  if (isConditional && !tagsOf(exchange).isRequestPrepared) prepareRequest(exchange);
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
      this.replace(turnIntoRefusal(exchange, 412, PRECONDITION_FAILED));
      return;
    }
    // The content headers stay until `finish`, so that earlier filters treat this like its 200.
    res.statusCode = 304;
    // A host may reject this one on a 304 before the final rules have run.
    headers.remove("trailer");
    this.#complete304();
    this.replace("");
  }

  /** The tag that the handler, Express or `validators` has given the response. */
  #findTag(): string | undefined {
    const { exchange } = this;
    const { headers } = exchange;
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
    if (!this.#tagger || !this.#isTaggable()) return undefined;
    const { headers } = this.exchange;
    this.#generatedTag = this.#tagger.tag(body);
    if (this.#generatedTag === undefined) return undefined;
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
      if (debugging) debug(req, "conditional", "no ETag: the response is no-store");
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

    // A client that sent only a date has not said which coding it has cached. If that may be a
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
      say(`no 304: the request's preconditions do not match the ETag ${etag}`);
    else if (etag || !this.#tagger) return;
    else if (headers.handsOffFile) say("no ETag: the response tells a proxy to send a file");
    else if (res.statusCode !== 200) say(`no ETag: the status is ${res.statusCode}`);
    else if (!this.#isTaggable()) say("no ETag: the response is no-store");
    else if (whole === undefined) say("no ETag: the body is a stream, and not within maxBuffer");
    else say("no ETag: the handler sent no body for HEAD");
  }
}

/**
 * Escapes a handler's ETag that ends in `-gzip` or the like, so that we do not strip that ending.
 */
export function escapeHandlersTag(exchange: Exchange, etag: string): void {
  const escaped = escapedTag(etag);
  if (escaped === etag || etag === tagsOf(exchange).known || !mayBeCompressed(exchange)) return;
  exchange.headers.set("ETag", escaped);
}
