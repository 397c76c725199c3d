import type { IncomingMessage, ServerResponse } from "node:http";
import { type Exchange, type FinalRule, Turn } from "../core/exchange.js";
import type { Stage } from "../core/stage.js";
import type { ResponseHeaders } from "../headers/headers.js";
import { refusal, refuse } from "../headers/refusal.js";
import { disableFresh, hasCompression } from "../host/neighbours.js";
import type { Chunk } from "../host/types.js";
import { isNoStore } from "../http/cache-directives.js";
import { encodedTag, entityTag } from "../http/entity-tags.js";
import { CONTENT_FIELDS, CSP_FIELDS, fieldName, hasNonce } from "../http/fields.js";
import {
  cachedForm,
  evaluatePreconditions,
  hasPreconditions,
  isHttpDate,
  type Version,
} from "../http/preconditions.js";
import { BodyAwaitingStage } from "./body-awaiting-stage.js";

const FAILED = "Precondition Failed";
const ETAG = fieldName("ETag");

const FINISH: FinalRule<ValidationStage> = {
  source: "conditional",
  turn: Turn.amend,
  run: (_exchange, stage) => stage.final(),
};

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
  options: { known?: Version | undefined; tagger?: Tagger | undefined; after?: Stage | undefined },
): void {
  const { req, headers } = exchange;
  const { known, tagger, after } = options;
  if (known?.etag) headers.set("ETag", known.etag);
  if (known?.lastModified) headers.set("Last-Modified", known.lastModified);
  const conditional = hasPreconditions(req.headers);
  if (conditional) takeOverFromHost(req);

  exchange.protectsParts = true;
  exchange.onFinalHead(
    FINISH,
    new ValidationStage(conditional, known, tagger).join(exchange, after),
  );
}

/** Answers in place of the handler. A 304 needs `validateResponse` first, which completes its head. */
export function sendVerdict(req: IncomingMessage, res: ServerResponse, verdict: 304 | 412): void {
  if (verdict === 412) {
    refuse({ req, res }, 412, FAILED);
    return;
  }
  res.statusCode = 304;
  res.end();
}

/** The validators on a response. A bare tag is quoted, there and in the result. */
export function versionOf(headers: ResponseHeaders): Version {
  const given = headers.get("etag");
  const etag = given ? entityTag(given) : undefined;
  if (etag && etag !== given) headers.set("ETag", etag);
  return { etag, lastModified: headers.get("last-modified") };
}

/** Express and its file server make their own 304s, by rules that depart from RFC 9110. */
function takeOverFromHost(req: IncomingMessage): void {
  disableFresh(req);
  for (const name of ["if-modified-since", "if-unmodified-since"] as const) {
    if (name in req.headers && !isHttpDate(req.headers[name])) delete req.headers[name];
  }
}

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
    if (verdict === 412) {
      this.replace(refusal(this.exchange, 412, FAILED));
    } else if (verdict === 304) {
      // The content headers stay until `final`, so that outer filters treat this as they did the 200.
      res.statusCode = 304;
      headers.remove("trailer");
      this.#notModified();
      this.replace("");
    } else {
      this.next.head(whole);
    }
  }

  final(): void {
    const { res, headers } = this.exchange;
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
    } else if (this.#etag) {
      const coding = headers.coding;
      if (coding === "identity" || coding === this.#coding) return;
      if (headers.get("etag") === this.#etag) headers.set("ETag", encodedTag(this.#etag, coding));
    }
  }

  #taggable(): boolean {
    const { res, headers } = this.exchange;
    return res.statusCode === 200 && !isNoStore(headers.read("cache-control"));
  }

  #judge(whole: Chunk | undefined): 304 | 412 | undefined {
    const { req, headers } = this.exchange;
    const bodiless = whole?.length === 0 && req.method === "HEAD";
    let etag = headers.read("etag") === undefined ? undefined : versionOf(headers).etag;
    if (!etag && this.#tagger && whole !== undefined && !bodiless && this.#taggable()) {
      etag = this.#generated = this.#tagger.tag(whole);
      headers.put(ETAG, etag);
    }
    this.#etag = etag;
    // A handler that encodes its own body is trusted to have tagged it so.
    if (this.#generated || (etag !== this.#known?.etag && !this.interception.bodyWrapped)) {
      this.#coding = headers.coding;
    }

    if (!this.#conditional) return undefined;
    // The tag may exist where we cannot see it: on the GET for this HEAD, or in an outer filter.
    const unseen = !etag && (bodiless || !this.#tagger);
    if (unseen && req.headers["if-match"] !== undefined) return undefined;
    return evaluatePreconditions(req.method, req.headers, versionOf(headers));
  }

  /** Gives a 304 the tag and the `Vary` of the 200 that it stands for. */
  #notModified(): void {
    const { req, res, headers } = this.exchange;
    const { etag } = versionOf(headers);
    const form = etag && cachedForm(etag, req.headers);
    if (form && form !== etag) headers.set("ETag", form);
    // `compression`, known by the `flush` that it adds, needs a content type to decide on `Vary`.
    if (form !== etag || (hasCompression(res) && !headers.has("content-type"))) {
      headers.vary("Accept-Encoding");
    }
  }

  #withdraw(name: string, ours: string | undefined): void {
    const { headers } = this.exchange;
    if (ours !== undefined && headers.get(name) === ours) headers.remove(name);
  }
}
