import type { ServerResponse } from "node:http";
import type { Exchange } from "../core/exchange.js";
import { report, warnOnce } from "../diagnostics/report.js";
import { callbackOf, storeHead, toChunk, writeAfterEnd } from "./arguments.js";
import { findExchange } from "./attachment.js";
import { Destination, type Senders } from "./destination.js";
import { coded } from "./errors.js";
import { separateDrain } from "./handler-view.js";
import { Progress } from "./progress.js";
import { errorListenersOf } from "./stop-handler.js";
import type { Chunk, Sink, WriteCallback } from "./types.js";

type Step = "head" | "write" | "end" | "flush";

const warnOfBypass = warnOnce("The filters were skipped");
const BYPASSED =
  "the headers were written without res.writeHead, so only the cookie and cache safety checks ran. Call res.writeHead.";

/**
 * Replaces the methods that send a response. However the handler calls them, the stages get one
 * order of calls: `head`, any number of `write`, then `end`.
 *
 * The `on-headers` package would not do for the head. It does not fire again if Node refuses a head
 * and an error handler sends another, and it loses repeated names that come as an array of pairs.
 */
export class Interception {
  /** The stage mounted last, which sees the response first. */
  next: Sink;
  readonly progress: Progress = new Progress();
  readonly destination: Destination;
  /** The `error` listeners that `res` had when the interception began. */
  readonly errorListeners: readonly unknown[];
  readonly #exchange: Exchange;
  /** The headers had been sent before any filter was reached. */
  readonly #mountedLate: boolean;
  /**
   * The status, while a stage delays the headers. The handler can still assign to the one on `res`.
   */
  #delayedStatus: { code: number; message: string } | undefined;
  /** The body that came with `end`, while later middleware has our call of `writeHead`. */
  #whole: Chunk | undefined;
  /** How many calls into the stages are under way. One may be made from inside another. */
  #depth = 0;
  /** `write` has returned false, and no `drain` has been emitted since. */
  #waiting = false;
  #hasWritten = false;
  #lateWrites = 0;
  #emitDrain: (() => void) | undefined;
  #endListener: (() => unknown) | undefined;

  constructor(exchange: Exchange, level: number) {
    const res = exchange.res as unknown as Senders & { writeHeader?: unknown };
    const methods = sendersAt(level);
    this.#exchange = exchange;
    this.errorListeners = errorListenersOf(exchange.res);
    this.#mountedLate = exchange.res.headersSent;
    this.next = this.destination = new Destination(exchange, this.progress, methods);
    res.writeHead = methods.writeHead;
    res.write = methods.write;
    res.end = methods.end;
    res.flushHeaders = methods.flushHeaders;
    if (res.writeHeader) res.writeHeader = methods.writeHead;
  }

  /** Whether other middleware handles the body before we see it. */
  get bodyWrapped(): boolean {
    const res = this.#exchange.res as unknown as Senders;
    return res.end !== this.destination.ours.end || res.write !== this.destination.ours.write;
  }

  /** Whether other middleware has wrapped `res` since we did. */
  get wrapped(): boolean {
    return this.#exchange.res.writeHead !== this.destination.ours.writeHead || this.bodyWrapped;
  }

  writeHead(code: number, reason?: unknown, fields?: unknown): void {
    const exchange = this.#exchange;
    const { progress } = this;
    if (exchange.takenOver && exchange.res.headersSent) return;
    if (progress.headPassed || (!progress.begun && exchange.res.headersSent)) {
      // Either the host's `end` is writing the headers that we passed on, or the handler is sending
      // headers for a second time, which the host will reject.
      this.destination.writeHead(code, reason, fields);
      return;
    }
    if (progress.begun) {
      throw coded(new Error("The headers were already written"), "ERR_HTTP_HEADERS_SENT");
    }
    storeHead(exchange, code, reason, fields);

    const whole = this.#whole;
    progress.receiveHead(exchange.res.statusCode, whole !== undefined);
    exchange.headEntering(whole === undefined);
    this.#call("head", whole);
  }

  write(data: unknown, encoding?: unknown, callback?: unknown): boolean {
    const done = callbackOf(encoding, callback);
    const chunk = this.#read(data, encoding);
    if (this.progress.ended) {
      // The `end` that we called may send its chunk through `res.write`, as Node's does on HTTP/2.
      if (this.progress.endPassed && !this.#exchange.res.writableEnded) {
        return this.destination.forward(chunk, done);
      }
      this.#writeAfterEnd(done);
      return false;
    }
    if (this.#exchange.writeError) {
      // One late write is dropped quietly. A loop that waits for each callback must be told to
      // stop.
      const error = this.#lateWrites++ > 0 ? this.#exchange.writeError : undefined;
      if (done) process.nextTick(done, error);
      return false;
    }
    this.#begin(undefined);
    const ready = this.#call("write", chunk, done);
    this.#hasWritten = true;
    this.#waiting ||= !ready;
    return ready;
  }

  end(data?: unknown, encoding?: unknown, callback?: unknown): void {
    const { progress } = this;
    const done = callbackOf(data, callbackOf(encoding, callback));
    const chunk = !data || data === done ? "" : this.#read(data, encoding);
    if (progress.ended) {
      if (chunk.length > 0) this.#writeAfterEnd(done);
      else if (done && this.#exchange.takenOver) process.nextTick(done);
      else if (done) this.destination.endAgain([data, encoding, callback]);
      return;
    }
    if (done && progress.endPassed) process.nextTick(done);
    else if (done) this.destination.onEnd = done;

    this.#begin(chunk);
    progress.receiveEnd();
    this.#endListener?.();
    this.#call("end", chunk);
    if (progress.delaysEnd) this.#exchange.endDelayed();
  }

  flushHeaders(): void {
    this.#begin(undefined);
    this.#call("flush", undefined);
  }

  /** Calls `listener` when the handler calls `end`, even if a filter has responded in its place. */
  onHandlerEnd(listener: () => unknown): void {
    const earlier = this.#endListener;
    this.#endListener = () => [earlier?.(), listener()];
  }

  /** Lets stages make the handler wait. Its `drain` then comes from the stages, not the socket. */
  controlDrain(): void {
    if (this.#emitDrain) return;
    const exchange = this.#exchange;
    exchange.res.on?.("drain", () => {
      this.destination.drained();
      this.drained();
    });
    const needsDrain = (): boolean => this.#waiting && !this.progress.ended && !exchange.closed;
    this.#emitDrain = separateDrain(exchange.res, needsDrain);
  }

  /** A stage, or the socket, has made room. If all of them have, the handler is told to go on. */
  drained(): void {
    if (!this.next.ready() || !this.#waiting || this.progress.ended) return;
    this.#waiting = false;
    this.#emitDrain?.();
  }

  /** Runs `step`, which may change headers that a stage is delaying. */
  reopen<Result>(step: () => Result): Result {
    this.#enter();
    try {
      return step();
    } finally {
      this.#leave();
    }
  }

  /** Like `reopen`, for a step from a timer or a promise, which has no caller to throw to. */
  resume(step: () => void): void {
    try {
      this.reopen(step);
    } catch (error) {
      this.#sendFailure(error);
    }
  }

  /** Does what an error handler would have done, had the handler's own call thrown. */
  #sendFailure(cause: unknown): void {
    const exchange = this.#exchange;
    const fix = "Fix the middleware or the invalid header that threw.";
    report("The response could not be sent", cause, exchange.req, fix);
    try {
      this.reopen(() => {
        if (exchange.res.headersSent) throw cause;
        this.progress.takeBackHead();
        this.#skipStages();
        this.#skipInnerStages();
        const body = exchange.turnIntoFailure();
        this.destination.head(body);
        // On HTTP/2, Node's `end` writes its chunk through us, and it would look like the
        // handler's.
        if (!this.progress.ended) this.destination.write(body);
        this.destination.end(this.progress.ended ? body : "");
      });
      exchange.takeOver();
    } catch {
      exchange.abort(cause);
    }
  }

  /**
   * Lets `stage` respond before the handler has begun to, as a timeout does. The stages between it
   * and the handler are taken out of the chain.
   */
  respondFrom(stage: Sink, send: () => void): void {
    this.#skipInnerStages();
    this.next = stage;
    this.progress.beginWithoutHandler();
    this.resume(send);
  }

  /** Skips the stages of each interception between this one and the handler. */
  #skipInnerStages(): void {
    const all = this.#exchange.interceptions;
    for (const inner of all.slice(all.indexOf(this) + 1)) inner.reopen(() => inner.#skipStages());
  }

  #skipStages(): void {
    this.next = this.destination;
    this.progress.beginWithoutHandler();
    this.progress.passHead();
  }

  #read(data: unknown, encoding: unknown): Chunk {
    try {
      return toChunk(this.#exchange, data, encoding);
    } catch (error) {
      if (this.#exchange.takenOver) return "";
      throw error;
    }
  }

  #writeAfterEnd(done: WriteCallback | undefined): void {
    if (!this.#exchange.takenOver) writeAfterEnd(this.#exchange, done);
    else if (done) process.nextTick(done);
  }

  /** If a body comes without `writeHead`, this calls that first, as the host would. */
  #begin(whole: Chunk | undefined): void {
    if (this.progress.begun) return;
    if (this.#exchange.res.headersSent) this.#beginAfterHead();
    else this.#writeImplicitHead(whole);
  }

  #writeImplicitHead(whole: Chunk | undefined): void {
    const { res } = this.#exchange;
    this.#whole = whole;
    try {
      // Through `res`, so that middleware mounted after us edits the headers before we do.
      res.writeHead(res.statusCode);
      // That middleware may not have passed the call on.
      if (!this.progress.begun) this.writeHead(res.statusCode);
    } catch (error) {
      this.progress.undoEnd();
      throw error;
    } finally {
      this.#whole = undefined;
    }
  }

  /** The headers count as sent, although they never came through our `writeHead`. */
  #beginAfterHead(): void {
    const exchange = this.#exchange;
    if (exchange.host.isStub && !this.#mountedLate) {
      // A mock's `send` keeps the body to itself, and sets `headersSent` before it calls `end`.
      exchange.bodyHidden = true;
      exchange.host.setHeadersSent(exchange, false);
      this.flushHeaders();
      return;
    }
    const wasBypassed =
      !this.#mountedLate && this.next !== this.destination && !exchange.sentStatus;
    if (wasBypassed) warnOfBypass(BYPASSED, exchange.req);
    this.#skipStages();
  }

  /** Passes one of the handler's calls to the stages. Returns false for backpressure. */
  #call(step: Step, chunk?: Chunk, done?: WriteCallback): boolean {
    const { next } = this;
    const headWasDelayed = this.#delayedStatus !== undefined;
    this.#enter();
    try {
      if (step === "write") return next.write(chunk as Chunk, done);
      if (step === "head") next.head(chunk);
      else if (step === "end") next.end(chunk as Chunk);
      else next.flush();
      return true;
    } catch (error) {
      // The host has rejected a header, or earlier middleware has thrown.
      if (this.#hasNobodyToThrowTo(headWasDelayed)) {
        this.#sendFailure(error);
        return false;
      }
      this.#readyForErrorHandler(step, next);
      throw error;
    } finally {
      this.#leave();
    }
  }

  /**
   * Without us, a bad header throws from the handler's own call, and reaches its error handler. But
   * say that the handler called `writeHead`, a stage delayed it, and the header now fails in a
   * `write` from a pipe or from `compression`. That call is from a stream's event, where a throw
   * would end the process. A filter's own response has no handler to throw to either.
   */
  #hasNobodyToThrowTo(headWasDelayed: boolean): boolean {
    const isFromStream = this.bodyWrapped || this.#hasWritten;
    return this.#exchange.takenOver || (headWasDelayed && isFromStream);
  }

  /** Lets an error handler send other headers or, if it is too late for that, call `end` again. */
  #readyForErrorHandler(failed: Step, firstStage: Sink): void {
    if (!this.#exchange.res.headersSent) {
      this.progress.restart();
      firstStage.reset();
    } else if (failed === "end") {
      this.progress.undoEnd();
    }
  }

  /** While the stages are running, they can change headers that one of them is delaying. */
  #enter(): void {
    if (this.#depth++ > 0 || !this.#delayedStatus) return;
    const { res, host } = this.#exchange;
    host.setHeadersSent(this.#exchange, false);
    res.statusCode = this.#delayedStatus.code;
    if (host.hasStatusMessage) res.statusMessage = this.#delayedStatus.message;
    this.#delayedStatus = undefined;
  }

  /** At all other times, those headers look to the handler as if they had been sent. */
  #leave(): void {
    if (--this.#depth > 0 || !this.progress.delaysHead) return;
    const { res, host } = this.#exchange;
    const message = host.hasStatusMessage ? res.statusMessage : "";
    this.#delayedStatus = { code: res.statusCode, message };
    host.setHeadersSent(this.#exchange, true);
  }
}

const SENDERS: Senders[] = [];

/**
 * The methods that the first interception of any response puts on `res`, or the second, and so on.
 * They are made once, and find their interception through `this`.
 */
function sendersAt(level: number): Senders {
  const find = (res: ServerResponse): Interception =>
    findExchange(res)?.interceptions[level] as Interception;
  SENDERS[level] ??= {
    writeHead(this: ServerResponse, code: number, reason?: unknown, fields?: unknown) {
      find(this).writeHead(code, reason, fields);
      return this;
    },
    write(this: ServerResponse, data: unknown, encoding?: unknown, callback?: unknown) {
      return find(this).write(data, encoding, callback);
    },
    end(this: ServerResponse, data?: unknown, encoding?: unknown, callback?: unknown) {
      find(this).end(data, encoding, callback);
      return this;
    },
    flushHeaders(this: ServerResponse) {
      find(this).flushHeaders();
    },
  } as Senders;
  return SENDERS[level];
}
