import { BodyAwaitingStage } from "../../core/body-awaiting-stage.js";
import type { Stage } from "../../core/stage.js";
import { report } from "../../diagnostics/report.js";
import type { BodySink, Chunk, WriteCallback } from "../../host/types.js";
import { isLiveStream } from "../../http/fields.js";
import { type Part, type Plan, planRanges } from "./plan.js";

declare module "../../core/exchange.js" {
  interface Shared {
    /** `ranges()` is mounted, so a cache hit can serve a range. */
    rangesMounted?: true;
  }
}

export class RangeStage extends BodyAwaitingStage {
  protected bufferLimit(): number | undefined {
    const { res, headers } = this.exchange;
    return res.statusCode === 200 && !headers.has("content-length") ? 0 : undefined;
  }

  protected decide(whole: Chunk | undefined): void {
    const { exchange } = this;
    const size = this.#sizeOf(whole);
    const plan = size === undefined ? undefined : planRanges(exchange, size, whole === undefined);
    if (!plan) {
      if (size !== undefined) this.#setLengthForHead(size);
      this.next.head(whole);
    } else if (plan.parts.length === 0) {
      this.replace(plan.suffix);
    } else {
      this.body = new Slicer(this, plan);
      this.next.head(undefined);
    }
  }

  /** A download manager asks for the length first. Node works it out for GET, but not for HEAD. */
  #setLengthForHead(size: number): void {
    const { req, headers } = this.exchange;
    if (req.method !== "HEAD" || headers.has("content-length")) return;
    if (!headers.has("transfer-encoding") && !headers.has("trailer"))
      headers.set("Content-Length", size);
  }

  /** The length of a body that may be cut. */
  #sizeOf(whole: Chunk | undefined): number | undefined {
    const { req, res, headers } = this.exchange;
    if (res.statusCode !== 200 || isLiveStream(headers.get("content-type"))) return undefined;
    if (headers.handsOffFile) return undefined;
    // With no tag yet, `If-Match` is for an earlier `conditional` to check, and that needs
    // the whole body.
    if (req.headers["if-match"] !== undefined && !headers.has("etag")) return undefined;
    if (whole !== undefined && (whole.length > 0 || req.method === "GET"))
      return Buffer.byteLength(whole);
    const declared = headers.get("content-length") ?? "";
    return /^\d{1,15}$/.test(declared) ? Number(declared) : undefined;
  }
}

/** Passes on the bytes of the plan's parts as the body goes by, and ends after the last. */
class Slicer implements BodySink {
  readonly #stage: Stage;
  readonly #parts: Part[];
  readonly #suffix: string;
  /** How many bytes of the body have gone by. */
  #offset = 0;

  constructor(stage: Stage, { parts, suffix }: Plan) {
    this.#stage = stage;
    this.#parts = [...parts];
    this.#suffix = suffix;
  }

  write(chunk: Chunk, done?: WriteCallback): boolean {
    const pieces = this.#cut(typeof chunk === "string" ? Buffer.from(chunk) : chunk);
    let ready = true;
    for (const [index, piece] of pieces.entries()) {
      ready = this.#stage.next.write(piece, index === pieces.length - 1 ? done : undefined);
    }
    if (done && pieces.length === 0) process.nextTick(done);
    if (this.#parts.length > 0) return ready;
    this.#stage.finishEarly(this.#suffix);
    return true;
  }

  end(chunk: Chunk): void {
    this.write(chunk);
    if (this.#parts.length === 0) {
      this.#stage.body.end("");
      return;
    }
    const { exchange } = this.#stage;
    const problem = `The body ended after ${this.#offset} bytes, short of its Content-Length`;
    const error = new Error(problem);
    report("ranges", error, exchange.req, "Set Content-Length to the bytes that are sent.");
    exchange.abort(error);
  }

  flush(): void {
    this.#stage.next.flush();
  }

  ready(): boolean {
    return this.#stage.next.ready();
  }

  #cut(bytes: Uint8Array): Chunk[] {
    const from = this.#offset;
    this.#offset += bytes.length;
    const pieces: Chunk[] = [];
    for (let part = this.#parts[0]; part && part.start < this.#offset; part = this.#parts[0]) {
      if (part.start >= from && part.prefix !== "") pieces.push(part.prefix);
      pieces.push(bytes.subarray(Math.max(part.start - from, 0), part.end + 1 - from));
      if (part.end >= this.#offset) break;
      this.#parts.shift();
    }
    return pieces;
  }
}
