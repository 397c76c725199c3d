import type { IncomingHttpHeaders, OutgoingHttpHeaders } from "node:http";
import { parse as parseVary } from "vary";
import type { Exchange } from "../../core/exchange.js";
import { Stage } from "../../core/stage.js";
import type { Chunk, WriteCallback } from "../../host/types.js";
import { isNoStore } from "../../http/cache-directives.js";
import { CSP_FIELDS, hasNonce, isLiveStream, linesOf } from "../../http/fields.js";
import { versionOf } from "../../validation/validation-stage.js";
import type { Slot } from "./cache.js";
import type { Entry } from "./entry.js";
import { variantOf } from "./keys.js";

/** The headers that belong to the content. Any other might belong to one user or one request. */
const KEPT = [
  "Content-Type",
  "Content-Encoding",
  "Content-Language",
  "Content-Disposition",
  "Content-Location",
  "Content-Security-Policy",
  "X-Content-Type-Options",
  "Cache-Control",
  "Last-Modified",
  "Link",
  "Vary",
];

/** Copies a response as it passes, and stores it if it proves whole and fit to share. */
export class RecordingStage extends Stage {
  readonly #slot: Slot;
  readonly #etag: string;
  /** Copies, from before the handler could change either. */
  readonly #requestHeaders: IncomingHttpHeaders;
  readonly #outerHeaders: OutgoingHttpHeaders;
  #room: number;
  #chunks: Uint8Array[] = [];
  #description: Omit<Entry, "key" | "body"> | undefined;
  #declaredLength: string | undefined;
  #body: Uint8Array | undefined;
  #stored = false;

  constructor(exchange: Exchange, slot: Slot, etag: string, maxBytes: number) {
    super();
    this.#slot = slot;
    this.#etag = etag;
    this.#room = maxBytes;
    this.#requestHeaders = { ...exchange.req.headers };
    this.#outerHeaders = exchange.res.getHeaders();
    exchange.onClose(() => this.#conclude());
  }

  override get needsWholeBody(): boolean {
    return true;
  }

  override head(whole: Chunk | undefined): void {
    this.#declaredLength = this.exchange.headers.get("content-length");
    this.#chunks = [];
    if (this.#storable()) this.#description = this.#describe();
    else this.#giveUp();
    this.next.head(whole);
  }

  override write(chunk: Chunk, done?: WriteCallback): boolean {
    this.#record(chunk);
    return super.write(chunk, done);
  }

  override end(chunk: Chunk): void {
    this.#record(chunk);
    // A handler that sees its client leave may well end early.
    if (this.#description && !this.exchange.closed) this.#body = Buffer.concat(this.#chunks);
    super.end(chunk);
    // Until the head has gone out, an outer filter can still add `no-store`.
    if (this.#body && this.exchange.sentStatus !== undefined) this.#conclude();
  }

  #storable(): boolean {
    const { res, headers } = this.exchange;
    return (
      res.statusCode === 200 &&
      !this.exchange.bodyHidden &&
      versionOf(headers).etag === this.#etag &&
      !isNoStore(headers.get("cache-control")) &&
      !parseVary(headers.get("vary") ?? "").includes("*") &&
      !isLiveStream(headers.get("content-type")) &&
      !(Number(this.#declaredLength) > this.#room) &&
      // The body holds the nonce, which must not be used twice.
      !CSP_FIELDS.some((name) => hasNonce(headers.get(name)))
    );
  }

  #describe(): Omit<Entry, "key" | "body"> {
    const { res, headers } = this.exchange;
    const selectors = `${headers.get("vary") ?? ""},${headers.has("content-encoding") ? "accept-encoding" : ""}`;
    const vary = [...new Set(parseVary(selectors.toLowerCase()))].sort();
    // What was there before the handler will be set again, for its own request, before a hit.
    const own = KEPT.filter(
      (name) => res.getHeader(name) !== this.#outerHeaders[name.toLowerCase()] || name === "Vary",
    );
    return {
      vary,
      variant: variantOf(vary, this.#requestHeaders),
      headers: own
        .filter((name) => res.hasHeader(name))
        .map((name) => [name, linesOf(res.getHeader(name))]),
    };
  }

  #record(chunk: Chunk): void {
    if (!this.#description) return;
    this.#room -= Buffer.byteLength(chunk);
    if (this.#room < 0) this.#giveUp();
    else this.#chunks.push(Buffer.from(chunk));
  }

  #conclude(): void {
    if (this.#stored) return;
    const { headers, sentStatus } = this.exchange;
    // A client that has had the length it was promised may leave before the handler ends.
    const body = this.#body ?? (this.#declaredLength ? Buffer.concat(this.#chunks) : undefined);
    const whole = body !== undefined && body.length === Number(this.#declaredLength ?? body.length);
    if (
      this.#description &&
      whole &&
      sentStatus !== undefined &&
      !isNoStore(headers.get("cache-control"))
    ) {
      this.#stored = true;
      this.#slot.fill({ ...this.#description, body });
    } else {
      this.#giveUp();
    }
  }

  #giveUp(): void {
    this.#description = undefined;
    this.#chunks = [];
    this.#slot.release();
  }
}
