import type { ServerResponse } from "node:http";
import { coded, report } from "../diagnostics/report.js";
import { callbackOf, storeHead, toChunk, writeAfterEnd } from "./arguments.js";
import { separateDrain } from "./drain.js";
import { Outlet, type OutletOwner, type Senders } from "./outlet.js";
import { pretendSent } from "./pretence.js";
import type { Chunk, Sink, WriteCallback } from "./types.js";

/** What an interception needs of the response that it belongs to. */
export interface InterceptionOwner extends OutletOwner {
  /** A filter has answered in the handler's place. */
  readonly answered: boolean;
  readonly closed: boolean;
  bodyHidden: boolean;
  headEntering(streamed: boolean): void;
  headBypassed(): void;
  endHeld(): void;
  abort(cause: unknown): void;
}

/** Turns every way of sending a response into one order of calls on a chain of stages. */
export class Interception {
  /** The stage mounted last, which sees the response first. */
  next: Sink;
  /** The interception that began after other middleware had wrapped this one. */
  inner: Interception | undefined;
  readonly outlet: Outlet;
  readonly #owner: InterceptionOwner;
  readonly #methods: Senders;
  /** How much the handler has given. `late` is nothing, on a response whose head had gone already. */
  #given: "nothing" | "late" | "head" | "all";
  /** The status of a head that a stage is holding, while `res` pretends to have sent it. */
  #held: { status: number; message: string } | undefined;
  /** The body that came with `end`, while its head makes its way to us. */
  #whole: Chunk | undefined;
  /** How many calls into the chain are under way. */
  #depth = 0;
  /** The handler was asked to wait, and has had no `drain` since. */
  #waiting = false;
  #emitDrain: (() => void) | undefined;

  constructor(owner: InterceptionOwner, methods: Senders, outermost: boolean) {
    const res = owner.res as unknown as Senders & { writeHeader?: unknown };
    this.#owner = owner;
    this.#methods = methods;
    this.#given = owner.res.headersSent ? "late" : "nothing";
    this.next = this.outlet = new Outlet(owner, methods, outermost);
    res.writeHead = methods.writeHead;
    res.write = methods.write;
    res.end = methods.end;
    res.flushHeaders = methods.flushHeaders;
    if (res.writeHeader) res.writeHeader = methods.writeHead;
  }

  /** The handler has called `end`. */
  get ended(): boolean {
    return this.#given === "all";
  }

  /** The handler has finished, and a stage has yet to pass that on. */
  get holdsEnd(): boolean {
    return this.#given === "all" && this.outlet.passed !== "all";
  }

  /** Whether other middleware handles the body before we see it. */
  get bodyWrapped(): boolean {
    const res = this.#owner.res as unknown as Senders;
    return res.end !== this.#methods.end || res.write !== this.#methods.write;
  }

  /** Whether other middleware has wrapped `res` since we did. */
  get wrapped(): boolean {
    return this.#owner.res.writeHead !== this.#methods.writeHead || this.bodyWrapped;
  }

  writeHead(code: number, reason?: unknown, fields?: unknown): void {
    const owner = this.#owner;
    const begun = this.#begun;
    if (owner.answered && owner.res.headersSent) return;
    if (this.outlet.passed !== "nothing" || (!begun && owner.res.headersSent)) {
      // The host's own call from within `end`, or a second call, which the host will refuse.
      this.outlet.writeHead(code, reason, fields);
      return;
    }
    if (begun) throw coded(new Error("The headers were already written"), "ERR_HTTP_HEADERS_SENT");
    storeHead(owner, code, reason, fields);

    const whole = this.#whole;
    this.#given = whole === undefined ? "head" : "all";
    this.outlet.givenStatus = owner.res.statusCode;
    this.outlet.cameWithEnd = whole !== undefined;
    owner.headEntering(whole === undefined);
    this.#call("head", whole);
  }

  write(data: unknown, encoding?: unknown, callback?: unknown): boolean {
    const done = callbackOf(encoding, callback);
    const chunk = this.#read(data, encoding);
    if (this.ended) {
      // An `end` beyond us may send its chunk through `res.write`, as Node's does on HTTP/2.
      if (this.outlet.passed === "all" && !this.#owner.res.writableEnded) {
        return this.outlet.forward(chunk, done);
      }
      this.#writeAfterEnd(done);
      return false;
    }
    this.#begin(undefined);
    const ready = this.#call("write", chunk, done);
    this.#waiting ||= !ready;
    return ready;
  }

  end(data?: unknown, encoding?: unknown, callback?: unknown): void {
    const done = callbackOf(data, callbackOf(encoding, callback));
    const chunk = !data || data === done ? "" : this.#read(data, encoding);
    if (this.ended && chunk.length > 0) this.#writeAfterEnd(done);
    else if (done && (this.ended || this.outlet.passed === "all")) process.nextTick(done);
    else if (done) this.outlet.onEnd = done;
    if (this.ended) return;

    this.#begin(chunk);
    this.#given = "all";
    this.#call("end", chunk);
    if (this.holdsEnd) this.#owner.endHeld();
  }

  flushHeaders(): void {
    this.#begin(undefined);
    this.#call("flush", undefined);
  }

  /** Lets stages make the handler wait. Its `drain` then comes from the chain, not the socket. */
  controlDrain(): void {
    if (this.#emitDrain) return;
    const { res } = this.#owner;
    res.on?.("drain", () => {
      this.outlet.full = false;
      this.drained();
    });
    this.#emitDrain = separateDrain(res, () => this.#waiting && !this.ended && !this.#owner.closed);
  }

  /** Something in the chain has made room. */
  drained(): void {
    if (!this.next.ready() || !this.#waiting || this.ended) return;
    this.#waiting = false;
    this.#emitDrain?.();
  }

  /** Runs `step` with a held head open for changes. */
  reopen<Result>(step: () => Result): Result {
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
      this.reopen(step);
    } catch (error) {
      report("The response could not be sent", error);
      this.#owner.abort(error);
    }
  }

  /** Has `stage` send a head before it has had the handler's. Everything inside it is cut out. */
  answerFrom(stage: Sink, send: () => void): void {
    for (let inner = this.inner; inner; inner = inner.inner) inner.reopen(() => inner.#bypass());
    this.next = stage;
    if (!this.ended) this.#given = "head";
    this.resume(send);
  }

  get #begun(): boolean {
    return this.#given === "head" || this.#given === "all";
  }

  #bypass(): void {
    this.next = this.outlet;
    if (this.outlet.passed === "nothing") this.outlet.passed = "head";
    if (!this.ended) this.#given = "head";
  }

  #read(data: unknown, encoding: unknown): Chunk {
    try {
      return toChunk(this.#owner, data, encoding);
    } catch (error) {
      if (this.#owner.answered) return "";
      throw error;
    }
  }

  #writeAfterEnd(done: WriteCallback | undefined): void {
    if (!this.#owner.answered) writeAfterEnd(this.#owner, done);
    else if (done) process.nextTick(done);
  }

  /** Does what the host does when a body comes without `writeHead`. */
  #begin(whole: Chunk | undefined): void {
    if (this.#begun) return;
    const owner = this.#owner;
    const { res } = owner;
    if (!res.headersSent) {
      this.#whole = whole;
      try {
        // Through `res`, so that middleware mounted after us edits the head before we do.
        res.writeHead(res.statusCode);
        if (this.#given === "nothing") this.writeHead(res.statusCode);
      } catch (error) {
        if (this.ended) this.#given = "head";
        throw error;
      } finally {
        this.#whole = undefined;
      }
    } else if (owner.kind === "stub" && this.#given === "nothing") {
      // A mock's `send` keeps the body to itself, and calls the headers sent before they are.
      owner.bodyHidden = true;
      pretendSent(owner, false);
      this.flushHeaders();
    } else {
      if (this.#given === "nothing" && this.next !== this.outlet) owner.headBypassed();
      this.#bypass();
    }
  }

  /** Makes a call of the handler's. If the host refuses the head, the stages start over. */
  #call(step: "head" | "write" | "end" | "flush", chunk?: Chunk, done?: WriteCallback): boolean {
    const { next } = this;
    this.#enter();
    try {
      if (step === "write") return next.write(chunk as Chunk, done);
      if (step === "head") next.head(chunk);
      else if (step === "end") next.end(chunk as Chunk);
      else next.flush();
      return true;
    } catch (error) {
      if (!this.#owner.res.headersSent) {
        this.#given = "nothing";
        next.reset();
      } else if (step === "end") {
        this.#given = this.outlet.passed = "head";
      }
      throw error;
    } finally {
      this.#leave();
    }
  }

  #enter(): void {
    if (this.#depth++ > 0 || !this.#held) return;
    const { res, kind } = this.#owner;
    pretendSent(this.#owner, false);
    res.statusCode = this.#held.status;
    if (kind !== "http2") res.statusMessage = this.#held.message;
    this.#held = undefined;
  }

  #leave(): void {
    if (--this.#depth > 0 || this.outlet.passed !== "nothing" || !this.#begun) return;
    const { res, kind } = this.#owner;
    this.#held = { status: res.statusCode, message: kind === "http2" ? "" : res.statusMessage };
    pretendSent(this.#owner, true);
  }
}

/** The methods that go on `res`. They are made once, and find their interception through `this`. */
export function sendersFor(find: (res: ServerResponse) => Interception): Senders {
  const senders = {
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
  };
  return senders as Senders;
}
