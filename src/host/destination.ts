import type { ServerResponse } from "node:http";
import type { Exchange } from "../core/exchange.js";
import { allowsBody } from "../http/fields.js";
import type { Method } from "./members.js";
import type { Progress } from "./progress.js";
import type { Chunk, Sink, WriteCallback } from "./types.js";

/** The methods that send a response. */
export type Senders = Record<"writeHead" | "write" | "end" | "flushHeaders", Method>;

/** The end of a chain of stages: it calls the methods that `res` had before the interception. */
export class Destination implements Sink {
  /** The callback that the handler gave to `end`. */
  onEnd: (() => void) | undefined;
  /** All of the response has been sent, so a client may leave even if `end` has not been called. */
  sentAll = false;
  /** The methods that `res` had before the interception, and those that it has been given. */
  readonly theirs: Senders;
  readonly ours: Senders;
  readonly #exchange: Exchange;
  readonly #progress: Progress;
  /** How much of the `Content-Length` is still to be written. */
  #unsent: number | undefined;
  /** The socket, or earlier middleware, is applying backpressure. */
  #full = false;
  /** The arguments of each further call of `end` that came while a stage delayed the first. */
  #laterEnds: unknown[][] | undefined;

  constructor(exchange: Exchange, progress: Progress, ours: Senders) {
    const { writeHead, write, end, flushHeaders } = exchange.res as unknown as Senders;
    this.theirs = { writeHead, write, end, flushHeaders };
    this.ours = ours;
    this.#exchange = exchange;
    this.#progress = progress;
  }

  head(whole: Chunk | undefined): void {
    const { res, host, replaced } = this.#exchange;
    const progress = this.#progress;
    progress.passHead();
    this.#exchange.headLeaving(this);
    // The handler's status message was meant for the handler's response.
    const changed = replaced || res.statusCode !== progress.receivedStatus;
    if (changed && host.hasStatusMessage) res.statusMessage = "";
    // If the handler called only `end`, so do we. That way the host and earlier middleware learn
    // the body's length, as they would without us.
    const isEmptyReplacement = whole?.length === 0 && (replaced || !allowsBody(res.statusCode));
    const cameWithEnd = progress.headCameWithEnd && whole !== undefined;
    if (!(cameWithEnd && host.endWritesHead(isEmptyReplacement))) this.writeHead(res.statusCode);
  }

  writeHead(status: number, reason?: unknown, fields?: unknown): void {
    const { res } = this.#exchange;
    if (reason === undefined && fields === undefined) this.theirs.writeHead.call(res, status);
    else this.theirs.writeHead.call(res, status, reason, fields);
    this.#exchange.headWritten(this);
  }

  write(chunk: Chunk, done?: WriteCallback): boolean {
    if (!this.#progress.bodyMayPass) {
      if (done) setImmediate(done);
      return false;
    }
    const exchange = this.#exchange;
    this.#unsent ??= Number(exchange.res.getHeader("content-length"));
    this.#unsent -= Buffer.byteLength(chunk);
    if (this.#unsent !== 0) return this.forward(chunk, done);
    return this.forward(chunk, (error) => {
      this.sentAll ||= !error && !exchange.closed;
      done?.(error);
    });
  }

  /** Writes a chunk even if the end has passed. */
  forward(chunk: Chunk, done?: WriteCallback): boolean {
    this.#full = this.theirs.write.call(this.#exchange.res, chunk, undefined, done) === false;
    return !this.#full;
  }

  end(chunk: Chunk): void {
    const progress = this.#progress;
    if (progress.endPassed) return;
    const last = chunk.length > 0 && progress.bodyMayPass ? chunk : undefined;
    progress.passEnd();
    const res = this.#exchange.res as ServerResponse & Senders;
    const { writeHead, write } = res;
    const { ours } = this;
    // The host's `end` calls `res.writeHead`, and on HTTP/2 `res.write`. Middleware mounted after
    // us has seen these headers and this chunk already, so its wrappers are taken off for the call.
    const wrapped = writeHead !== ours.writeHead || write !== ours.write;
    if (wrapped) Object.assign(res, { writeHead: ours.writeHead, write: ours.write });
    try {
      this.theirs.end.call(res, last, undefined, this.onEnd);
    } finally {
      if (wrapped) Object.assign(res, { writeHead, write });
    }
    if (this.#laterEnds) for (const args of this.#laterEnds.splice(0)) this.endAgain(args);
  }

  /**
   * The host has its own rules for the callback of a second `end`, so it gets the very same call.
   */
  endAgain(args: unknown[]): void {
    if (this.#progress.endPassed) this.theirs.end.apply(this.#exchange.res, args);
    else this.#laterEnds = [...(this.#laterEnds ?? []), args];
  }

  flush(): void {
    if (this.#progress.endPassed) return;
    const { req, res, closed } = this.#exchange;
    this.theirs.flushHeaders?.call(res);
    const isEmpty = String(res.getHeader("content-length")) === "0";
    if (!closed && (isEmpty || req.method === "HEAD" || !allowsBody(res.statusCode))) {
      this.sentAll = true;
    }
  }

  ready(): boolean {
    return !this.#full;
  }

  /** The socket, or earlier middleware, can take more. */
  drained(): void {
    this.#full = false;
  }

  reset(): void {}
}
