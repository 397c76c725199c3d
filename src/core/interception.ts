import type { ServerResponse } from "node:http";
import { callbackOf, storeHead, toChunk, writeAfterEnd } from "./arguments.js";
import { coded, report } from "./callbacks.js";
import type { Exchange } from "./exchange.js";
import { abort, setSealed } from "./node-internals.js";
import { Outlet } from "./outlet.js";
import { type Sink, type Source, Stage } from "./stage.js";
import type { Chunk, WriteCallback } from "./types.js";

type Methods = Pick<ServerResponse, "writeHead" | "write" | "end">;

/**
 * Replaces the methods that send a response, and turns every way of calling them into one order of
 * calls on a chain of stages: `head`, any number of `write`, then `end`.
 */
export class Interception implements Source {
  readonly exchange: Exchange;
  readonly outlet: Outlet;
  readonly methods: Methods;
  /** The stage mounted last, which sees the response first. */
  next: Sink;
  /** The head has entered the chain. */
  begun = false;
  /** The handler has called `end`. */
  ended = false;
  /** The head came with `end`, so Node can still work out the length. */
  cameWithEnd = false;
  /** The status that the head entered with. */
  status = 0;
  /** Tells the handler that it may write again. Set once a stage can make it wait. */
  onDrain: (() => void) | undefined;
  #whole: Chunk | undefined;
  /** The status of a head that a stage is holding; 0 when none is. */
  #heldStatus = 0;
  #depth = 0;

  constructor(exchange: Exchange) {
    const { res } = exchange;
    this.exchange = exchange;
    this.next = this.outlet = new Outlet(this, res);
    this.methods = {
      writeHead: this.#writeHead.bind(this),
      write: this.#write.bind(this),
      end: this.#end.bind(this),
    };
    res.writeHead = this.methods.writeHead;
    res.write = this.methods.write;
    res.end = this.methods.end;
    res.flushHeaders = this.#flushHeaders.bind(this);
    if ("writeHeader" in res) res.writeHeader = this.methods.writeHead;
  }

  /** Whether no other middleware has wrapped `res` since we did. */
  get innermost(): boolean {
    const { res } = this.exchange;
    return res.writeHead === this.methods.writeHead && !this.bodyWrapped;
  }

  /** Whether other middleware handles the body before we see it. */
  get bodyWrapped(): boolean {
    const { res } = this.exchange;
    return res.end !== this.methods.end || res.write !== this.methods.write;
  }

  /** Puts a stage in the chain, to see the response right after `source`. */
  insert(stage: Stage, source: Source = this): void {
    stage.exchange = this.exchange;
    stage.interception = this;
    stage.previous = source;
    stage.next = stage.body = source.next;
    source.next.previous = stage;
    if (source instanceof Stage && source.body === source.next) source.body = stage;
    source.next = stage;
  }

  *stages(): Generator<Stage> {
    for (let stage = this.next; stage instanceof Stage; stage = stage.next) yield stage;
  }

  drain(): void {
    this.onDrain?.();
  }

  /** Runs `step` with a held head open for changes. */
  unsealed<Result>(step: () => Result): Result {
    this.#enter();
    try {
      return step();
    } finally {
      this.#leave();
    }
  }

  /** Lets a stage go on from a timer or a promise, where there is no caller to throw to. */
  resume(step: () => void): void {
    try {
      this.unsealed(step);
    } catch (error) {
      report("The response could not be sent", error);
      abort(this.exchange.res, error);
    }
  }

  #writeHead(code: number, reason?: unknown, fields?: unknown): ServerResponse {
    const { res, finals } = this.exchange;
    if (this.outlet.open || (!this.begun && res.headersSent)) {
      // Node's own call from within `end`, or a second call, which Node will refuse.
      if (reason === undefined && fields === undefined) this.outlet.writeHead(code);
      else this.outlet.writeHead(code, reason, fields);
      return res;
    }
    if (this.begun) {
      throw coded(new Error("The headers were already written"), "ERR_HTTP_HEADERS_SENT");
    }
    storeHead(res, code, reason, fields);
    finals?.unshield();

    this.status = res.statusCode;
    this.cameWithEnd = this.#whole !== undefined;
    this.begun = true;
    this.#send(() => this.next.head(this.#whole));
    return res;
  }

  #write(data: unknown, encoding?: unknown, callback?: unknown): boolean {
    const done = callbackOf(encoding, callback);
    const chunk = toChunk(data, encoding);
    if (this.ended) {
      // An `end` beyond us may send its chunk through `res.write`, as Node's does on HTTP/2.
      if (this.outlet.ended && !this.exchange.res.writableEnded)
        return this.outlet.forward(chunk, done);
      writeAfterEnd(done);
      return false;
    }
    this.#begin(undefined);
    return this.#send(() => this.next.write(chunk, done));
  }

  #end(data?: unknown, encoding?: unknown, callback?: unknown): ServerResponse {
    const { res } = this.exchange;
    const done =
      typeof data === "function" ? (data as WriteCallback) : callbackOf(encoding, callback);
    const chunk = !data || data === done ? "" : toChunk(data, encoding);
    if (this.ended && chunk.length > 0) writeAfterEnd(done);
    else if (done && (this.ended || this.outlet.ended)) process.nextTick(done);
    else if (done) this.outlet.onEnd = done;
    if (this.ended) return res;

    this.ended = true;
    try {
      this.#begin(chunk);
      this.#send(() => this.next.end(chunk));
    } catch (error) {
      this.ended = this.outlet.ended = false;
      throw error;
    }
    return res;
  }

  #flushHeaders(): void {
    this.#begin(undefined);
    this.#send(() => this.next.flush());
  }

  /** Does what Node does when a body comes without `writeHead`. */
  #begin(whole: Chunk | undefined): void {
    if (this.begun) return;
    const { res } = this.exchange;
    if (res.headersSent) {
      // The head left by another route, so the stages have nothing to act on.
      this.next = this.outlet;
      this.begun = this.outlet.open = true;
      return;
    }
    this.#whole = whole;
    try {
      // Through `res`, so that middleware mounted after us edits the head before we do.
      res.writeHead(res.statusCode);
      if (!this.begun) this.#writeHead(res.statusCode);
    } finally {
      this.#whole = undefined;
    }
  }

  /** Runs a call of the handler's. If Node refuses the head, the stages start over for the next one. */
  #send<Result>(step: () => Result): Result {
    this.#enter();
    try {
      return step();
    } catch (error) {
      if (this.exchange.res.headersSent) throw error;
      this.begun = this.outlet.open = this.outlet.ended = false;
      for (const stage of this.stages()) stage.body = stage.next;
      throw error;
    } finally {
      this.#leave();
    }
  }

  #enter(): void {
    if (this.#depth++ > 0 || this.#heldStatus === 0) return;
    const { res } = this.exchange;
    setSealed(res, false);
    res.statusCode = this.#heldStatus;
    this.#heldStatus = 0;
  }

  #leave(): void {
    if (--this.#depth > 0 || this.outlet.open || !this.begun) return;
    const { res } = this.exchange;
    this.#heldStatus = res.statusCode;
    setSealed(res, true);
  }
}
