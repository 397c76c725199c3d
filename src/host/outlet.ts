import type { ServerResponse } from "node:http";
import type { Chunk, Method, Sink, Transport, WriteCallback } from "./types.js";

/** The methods that send a response. */
export type Senders = Record<"writeHead" | "write" | "end" | "flushHeaders", Method>;

/** What an outlet tells the response that it belongs to. `outermost` is the one nearest the client. */
export interface OutletOwner extends Transport {
  /** The head has passed the stages, and is about to go to earlier middleware or to the host. */
  headLeaving(outermost: boolean, wrapped: boolean): void;
  headWritten(): void;
  bodyWritten(): void;
}

/** The end of a chain of stages: it calls the methods that `res` had before the interception. */
export class Outlet implements Sink {
  /** How much has passed. `dropping` has a head that must not get the body it was meant for. */
  passed: "nothing" | "head" | "dropping" | "all" = "nothing";
  /** The socket, or earlier middleware, has asked us to wait. */
  full = false;
  /** The status that the head entered the chain with, and whether it came with `end`. */
  givenStatus = 0;
  cameWithEnd = false;
  /** The callback of the handler's `end`. */
  onEnd: (() => void) | undefined;
  readonly #owner: OutletOwner;
  readonly #ours: Senders;
  readonly #outermost: boolean;
  readonly #writeHead: Method;
  readonly #write: Method;
  readonly #end: Method;
  readonly #flushHeaders: Method | undefined;

  constructor(owner: OutletOwner, ours: Senders, outermost: boolean) {
    const res = owner.res as unknown as Senders;
    this.#owner = owner;
    this.#ours = ours;
    this.#outermost = outermost;
    this.#writeHead = res.writeHead;
    this.#write = res.write;
    this.#end = res.end;
    this.#flushHeaders = res.flushHeaders;
  }

  writesThrough(write: unknown): boolean {
    return this.#write === write;
  }

  head(whole: Chunk | undefined): void {
    const { res, kind } = this.#owner;
    this.passed = "head";
    const wrapped = this.#writeHead !== Object.getPrototypeOf(res).writeHead;
    this.#owner.headLeaving(this.#outermost, wrapped);
    if (res.statusCode !== this.givenStatus && kind !== "http2") res.statusMessage = "";
    // Otherwise `end` writes the head, so that the host and other middleware learn the body's length.
    if (!this.cameWithEnd || whole === undefined || kind === "stub") this.writeHead(res.statusCode);
  }

  writeHead(status: number, reason?: unknown, fields?: unknown): void {
    const { res } = this.#owner;
    if (reason === undefined && fields === undefined) this.#writeHead.call(res, status);
    else this.#writeHead.call(res, status, reason, fields);
    if (this.#outermost) this.#owner.headWritten();
  }

  write(chunk: Chunk, done?: WriteCallback): boolean {
    if (this.passed === "head") return this.forward(chunk, done);
    if (done) process.nextTick(done);
    return false;
  }

  /** Writes without asking whether we have ended. */
  forward(chunk: Chunk, done?: WriteCallback): boolean {
    this.full = this.#write.call(this.#owner.res, chunk, undefined, done) === false;
    return !this.full;
  }

  end(chunk: Chunk): void {
    if (this.passed === "all") return;
    const last = chunk.length > 0 && this.passed === "head" ? chunk : undefined;
    this.passed = "all";
    const res = this.#owner.res as ServerResponse & Senders;
    const { writeHead, write } = res;
    const ours = this.#ours;
    // The host's `end` calls `res.writeHead`, and on HTTP/2 `res.write`. Middleware between the
    // handler and us has had its turn at both.
    const wrapped = writeHead !== ours.writeHead || write !== ours.write;
    if (wrapped) Object.assign(res, { writeHead: ours.writeHead, write: ours.write });
    try {
      this.#end.call(res, last, undefined, this.onEnd);
    } finally {
      if (wrapped) Object.assign(res, { writeHead, write });
    }
    if (this.#outermost) this.#owner.bodyWritten();
  }

  flush(): void {
    if (this.passed !== "all") this.#flushHeaders?.call(this.#owner.res);
  }

  ready(): boolean {
    return !this.full;
  }

  reset(): void {
    this.passed = "nothing";
  }
}
