import type { ServerResponse } from "node:http";
import type { Interception } from "./interception.js";
import { streamOf, useHeaderTable } from "./node-internals.js";
import type { Sink, Source } from "./stage.js";
import type { Chunk, WriteCallback } from "./types.js";

type Method<Result> = (this: ServerResponse, ...args: unknown[]) => Result;

/** The end of a chain of stages: it calls the methods that `res` had before the interception. */
export class Outlet implements Sink {
  readonly #interception: Interception;
  readonly #res: ServerResponse;
  readonly #writeHead: Method<unknown>;
  readonly #write: Method<boolean>;
  readonly #end: Method<unknown>;
  readonly #flushHeaders: Method<void>;
  previous: Source;
  /** The head has passed every stage. */
  open = false;
  ended = false;
  /** The callback of the handler's `end`. */
  onEnd: (() => void) | undefined;

  constructor(interception: Interception, res: ServerResponse) {
    this.#interception = interception;
    this.#res = res;
    this.#writeHead = res.writeHead as Method<unknown>;
    this.#write = res.write as Method<boolean>;
    this.#end = res.end as Method<unknown>;
    this.#flushHeaders = res.flushHeaders;
    this.previous = interception;
  }

  head(whole: Chunk | undefined): void {
    const res = this.#res;
    const { exchange, status, cameWithEnd } = this.#interception;
    this.open = true;
    if (res.statusCode !== status && !streamOf(res)) res.statusMessage = "";
    if (this.#writeHead !== Object.getPrototypeOf(res).writeHead) {
      useHeaderTable(res);
      exchange.finals?.shield();
    }
    // Otherwise `end` writes the head, so that Node and other middleware learn the body's length.
    if (!cameWithEnd || whole === undefined) this.writeHead(res.statusCode);
  }

  writeHead(...args: unknown[]): void {
    const { exchange } = this.#interception;
    this.#writeHead.apply(this.#res, args);
    if (exchange.outermost === this.#interception) exchange.sentStatus ??= this.#res.statusCode;
  }

  write(chunk: Chunk, done?: WriteCallback): boolean {
    if (!this.ended) return this.forward(chunk, done);
    if (done) process.nextTick(done);
    return false;
  }

  /** Writes without asking whether we have ended. */
  forward(chunk: Chunk, done?: WriteCallback): boolean {
    return this.#write.call(this.#res, chunk, undefined, done);
  }

  end(chunk: Chunk): void {
    if (this.ended) return;
    this.ended = true;
    const res = this.#res;
    const last = chunk.length > 0 ? chunk : undefined;
    const own = this.#interception.methods;
    const { writeHead, write } = res;
    if (writeHead === own.writeHead && write === own.write) {
      this.#end.call(res, last, undefined, this.onEnd);
      return;
    }
    // Node's `end` calls `res.writeHead`, and on HTTP/2 `res.write`. Middleware between the handler
    // and us has had its turn at both.
    res.writeHead = own.writeHead;
    res.write = own.write;
    try {
      this.#end.call(res, last, undefined, this.onEnd);
    } finally {
      res.writeHead = writeHead;
      res.write = write;
    }
  }

  flush(): void {
    if (!this.ended) this.#flushHeaders.call(this.#res);
  }
}
