import type { OutgoingHttpHeaders } from "node:http";
import { type Duplex, finished } from "node:stream";
import { toError } from "../../core/callbacks.js";
import type { Exchange } from "../../core/exchange.js";
import { Stage } from "../../core/stage.js";
import { report } from "../../diagnostics/report.js";
import { show } from "../../diagnostics/show.js";
import type { Chunk } from "../../host/types.js";
import { BYTE_FIELDS, type Key } from "../../http/fields.js";
import { entityTag, weakTag } from "../../validation/tags.js";

/** Sends the body through a transform, with backpressure on both of its sides. */
export class PipeStage extends Stage {
  readonly #transform: Duplex;
  readonly #repeatFlush: () => void;

  constructor(transform: Duplex, repeatFlush: () => void) {
    super();
    this.#repeatFlush = repeatFlush;
    this.#transform = transform;
  }

  override head(): void {
    const transform = this.#transform;
    const { exchange, interception } = this;
    // The transform gets copies, since it may change bytes that belong to a cache entry.
    this.body = {
      write: (chunk, done) => this.#feed(() => transform.write(Buffer.from(chunk), done)),
      end: (chunk) =>
        this.#feed(() => (chunk.length > 0 ? transform.end(Buffer.from(chunk)) : transform.end())),
      flush: () => this.next.flush(),
      ready: () => {
        if (this.next.ready()) transform.resume();
        return !transform.writableNeedDrain;
      },
    };
    transform.on("drain", () => interception.drained());
    transform.on("data", (chunk: Chunk) => {
      interception.resume(() => this.next.write(chunk) || transform.pause());
      this.#repeatFlush();
    });
    finished(transform, { writable: false }, (error) => {
      if (exchange.closed) return;
      if (error) {
        const fix = "The connection was closed in the middle of the body. Fix the transform.";
        report("filter: pipeThrough", error, exchange.req, fix);
        exchange.abort(error);
      } else {
        // A transform may end before its input does.
        interception.resume(() => this.finishEarly(""));
        interception.drained();
      }
    });
    exchange.onClose(() => transform.destroy());
    this.next.head(undefined);
  }

  /** A transform that throws has failed like one that calls back with an error. */
  #feed(call: () => unknown): boolean {
    try {
      return call() === true;
    } catch (error) {
      this.#transform.destroy(toError(error) as Error);
      return false;
    }
  }
}

/**
 * Corrects the headers of a response whose body is to be transformed. `before` has them as the
 * handler left them. Those that the filter has set since then are left as they are.
 *
 * @returns what to do with the body.
 */
export function prepareTransform(
  { res, headers }: Exchange,
  before: OutgoingHttpHeaders,
): "transform" | "keep" | "refuse" {
  const untouched = (name: string): boolean => res.getHeader(name) === before[name];
  const recoding = !untouched("content-encoding");

  if (res.statusCode === 206) {
    // A part of a body cannot be transformed. If the transform only compresses, the part goes out
    // as it is. Any other transform might hide something, and `Range` must not get around it.
    if (recoding) {
      headers.set("Content-Encoding", before["content-encoding"]);
      return "keep";
    }
    const [, last, size] = /^bytes 0-(\d+)\/(\d+)$/.exec(headers.get("content-range") ?? "") ?? [];
    if (Number(last) + 1 !== Number(size)) {
      headers.remove("accept-ranges");
      return "refuse";
    }
    res.statusCode = 200;
    headers.remove("content-range");
  }

  // Compressed content is still the same content, so it keeps its validators. After any other
  // transform they may be wrong.
  const stale: Key[] = [...BYTE_FIELDS, "accept-ranges"];
  if (!recoding) stale.push("etag", "last-modified");
  for (const name of stale) if (untouched(name)) headers.remove(name);
  const etag = headers.get("etag");
  if (etag && untouched("etag")) headers.set("ETag", weakTag(entityTag(etag)));
  return "transform";
}

export function isTransform(value: unknown): value is Duplex {
  const stream = value as Partial<Duplex> | null | undefined;
  return typeof stream?.write === "function" && typeof stream.pipe === "function";
}

export function checkTransform(caller: string, value: unknown): Duplex {
  if (isTransform(value)) return value;
  throw new TypeError(`${caller} needs a Node Transform stream, not ${show(value)}`);
}
