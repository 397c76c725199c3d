// Preconditions after the handler: tagging a response, and turning it into a 304 or a 412.

import { BodyAwaitingStage } from "../core/body-awaiting-stage.js";
import { type Exchange, type FinalRule, Turn } from "../core/exchange.js";
import type { Stage } from "../core/stage.js";
import { debug, debugging } from "../diagnostics/debug.js";
import type { Headers } from "../headers/headers.js";
import { refusal, refuse } from "../headers/refusal.js";
import { forbidCompression, hasCompression } from "../host/compression.js";
import { watchHeaders } from "../host/header-store.js";
import type { Chunk } from "../host/types.js";
import { isNoStore } from "../http/cache-directives.js";
import { encodedTag, entityTag } from "../http/entity-tags.js";
import { CONTENT_FIELDS, CSP_FIELDS, fieldName, hasNonce } from "../http/fields.js";
import { cachedForm, hasPreconditions, type Version } from "../http/preconditions.js";
import { adoptConditions, noteOwnTag, sentConditions, verdictOn } from "./conditions.js";
import { addVary } from "./vary.js";

const FAILED = "Precondition Failed";
const ETAG = fieldName("ETag");
const LAST_MODIFIED = fieldName("Last-Modified");

/** The key of a tag that stands for the content under no coding in particular. */
const CODING_BLIND = {};

/** How to tag a body that has no ETag. */
export interface Tagger {
  readonly maxBuffer: number;
  tag(body: Chunk): string;
}

/**
 * Makes the response to a GET or HEAD answer its preconditions. `known` is what the app said
 * before the handler ran. It goes on `res` now, where it keeps Express from making a tag of its own.
 */
export function validateResponse(
  exchange: Exchange,
  known: Version | undefined,
  tagger?: Tagger,
  after?: Stage,
): void {
  const { req, res, headers } = exchange;
  if (res.headersSent) return;
  const conditional = hasPreconditions(req.headers);
  if (conditional && !known) adoptConditions(exchange);
  if (req.headers.range !== undefined) guardForeignRanges(exchange);
  exchange.protectsParts = true;
  const stage = new ValidationStage(conditional, known, tagger).join(exchange, after);
  exchange.onFinalHead(FINISH, stage);
  if (known?.etag) headers.put(ETAG, exchange.note(CODING_BLIND, known.etag));
  if (known?.lastModified) headers.put(LAST_MODIFIED, known.lastModified);
}

/** Answers in place of the handler. A 304 needs `validateResponse` first, which completes its head. */
export function sendVerdict(exchange: Exchange, verdict: 304 | 412): void {
  if (debugging) debug(exchange.req, "conditional", `${verdict} without the body being made`);
  if (verdict === 412) {
    refuse(exchange, 412, FAILED);
    return;
  }
  exchange.res.statusCode = 304;
  exchange.res.end();
}

/** The validators on a response. A bare tag is quoted, there and in the result. */
export function versionOf(headers: Headers): Version {
  const given = headers.read("etag");
  const etag = given ? entityTag(given) : undefined;
  if (etag && etag !== given) headers.put(ETAG, etag);
  return { etag, lastModified: headers.read("last-modified") };
}

/** The validators of the very bytes that are passing, which is what `If-Range` asks about. */
export function versionOfBytes(exchange: Exchange): Version {
  const { headers } = exchange;
  const version = versionOf(headers);
  if (!version.etag || version.etag !== exchange.recall(CODING_BLIND)) return version;
  return { ...version, etag: encodedTag(version.etag, headers.coding) };
}

/** A file server or an upstream may cut the range. It must be one of the bytes that the client has. */
function guardForeignRanges(exchange: Exchange): void {
  const { req, res } = exchange;
  if (!exchange.claim(guardForeignRanges)) return;
  // `send` takes a weak tag, which every coding shares, for a match (RFC 9110 13.1.5).
  if (String(req.headers["if-range"]).startsWith("W/")) delete req.headers.range;
  watchHeaders(res, (name, access) => {
    if (name === "content-range" && access === "set" && hasCompression(res)) forbidCompression(res);
  });
}

const FINISH: FinalRule<ValidationStage> = {
  source: "conditional",
  turn: Turn.amend,
  run: (_exchange, stage) => stage.finish(),
};

class ValidationStage extends BodyAwaitingStage {
  readonly #conditional: boolean;
  readonly #known: Version | undefined;
  readonly #tagger: Tagger | undefined;
  #generated: string | undefined;
  /** The tag as it left this stage, and the content coding that it is known to stand for. */
  #etag: string | undefined;
  #coding: string | undefined;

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
    if (status === 304) this.#notModified();
    // Preconditions do not apply to redirects and errors (RFC 9110 13.2.1).
    const verdict = status >= 200 && status < 300 ? this.#judge(whole) : undefined;
    if (debugging && status !== 304) this.#explain(whole, verdict);
    if (verdict === 412) {
      this.replace(refusal(this.exchange, 412, FAILED));
    } else if (verdict === 304) {
      // The content headers stay until `finish`, so that outer filters treat this as they did the 200.
      res.statusCode = 304;
      headers.remove("trailer");
      this.#notModified();
      this.replace("");
    } else {
      this.next.head(whole);
    }
  }

  /** Corrects the head as it goes on the wire. */
  finish(): void {
    const { req, res, headers } = this.exchange;
    const status = res.statusCode;
    if (status === 304) {
      for (const name of CONTENT_FIELDS) headers.remove(name);
      // The cached page holds the old nonce, and this policy would replace the one that allows it.
      for (const name of CSP_FIELDS) if (hasNonce(headers.get(name))) headers.remove(name);
    } else if (status >= 300) {
      this.#withdraw("etag", this.#generated ?? this.#known?.etag);
      this.#withdraw("last-modified", this.#known?.lastModified);
    } else if (this.#generated && isNoStore(headers.read("cache-control"))) {
      this.#withdraw("etag", this.#generated);
      if (debugging) debug(req, "conditional", "no tag: the response is no-store");
    } else if (this.#etag) {
      const { coding } = headers;
      if (coding === "identity" || coding === this.#coding) return;
      if (headers.read("etag") === this.#etag) headers.put(ETAG, encodedTag(this.#etag, coding));
    }
  }

  #taggable(): boolean {
    const { res, headers } = this.exchange;
    return res.statusCode === 200 && !isNoStore(headers.read("cache-control"));
  }

  #judge(whole: Chunk | undefined): 304 | 412 | undefined {
    const { exchange } = this;
    const { req, headers } = exchange;
    const bodiless = whole?.length === 0 && req.method === "HEAD";
    let etag = headers.read("etag") === undefined ? undefined : versionOf(headers).etag;
    if (etag) {
      noteOwnTag(etag);
      // A handler that encodes its own body is trusted to have tagged it so.
      if (this.interception.bodyWrapped) exchange.note(CODING_BLIND, etag);
      else if (etag !== this.#known?.etag) this.#coding = headers.coding;
    } else if (this.#tagger && whole !== undefined && !bodiless && this.#taggable()) {
      etag = this.#generated = this.#tagger.tag(whole);
      headers.put(ETAG, etag);
      this.#coding = headers.coding;
    }
    this.#etag = etag;

    if (!this.#conditional) return undefined;
    // The tag may exist where we cannot see it: on the GET for this HEAD, or in an outer filter.
    const unseen = !etag && (bodiless || !this.#tagger);
    if (unseen && req.headers["if-match"] !== undefined) return undefined;
    return verdictOn(exchange, versionOf(headers));
  }

  /** Gives a 304 the tag and the `Vary` of the 200 that it stands for. */
  #notModified(): void {
    const { exchange } = this;
    const { res, headers } = exchange;
    const { etag } = versionOf(headers);
    const form = etag && cachedForm(etag, sentConditions(exchange));
    // The suffix on a weak tag is a proxy's, and the proxy will add it again.
    if (form && form !== etag && !form.startsWith("W/")) headers.put(ETAG, form);
    // `compression` needs a content type to decide on `Vary`.
    if (form !== etag || (hasCompression(res) && !headers.has("content-type"))) {
      addVary(headers, "Accept-Encoding");
    }
  }

  #withdraw(name: string, ours: string | undefined): void {
    const { headers } = this.exchange;
    if (ours !== undefined && headers.get(name) === ours) headers.remove(name);
  }

  #explain(whole: Chunk | undefined, verdict: number | undefined): void {
    const { req, res, headers } = this.exchange;
    const say = (decision: string): void => debug(req, "conditional", decision);
    const etag = headers.get("etag");
    if (verdict) say(`${verdict} after the handler`);
    else if (etag && this.#conditional && res.statusCode < 300)
      say(`no 304: the request's preconditions do not name the tag ${etag}`);
    else if (etag || !this.#tagger) return;
    else if (res.statusCode !== 200) say(`no tag: the status is ${res.statusCode}`);
    else if (!this.#taggable()) say("no tag: the response is no-store");
    else if (whole === undefined) say("no tag: the body is a stream, and not within maxBuffer");
    else say("no tag: the handler gave no body for HEAD");
  }
}
