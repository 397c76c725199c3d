import { AsyncResource } from "node:async_hooks";
import type { OutgoingHttpHeaders } from "node:http";
import { type Duplex, getDefaultHighWaterMark } from "node:stream";
import type { Exchange } from "../../core/exchange.js";
import { turnIntoRefusal } from "../../core/refusal.js";
import { Stage, stagesOf } from "../../core/stage.js";
import { report } from "../../diagnostics/report.js";
import { watchFlush } from "../../host/compression.js";
import { clearFields, setFields } from "../../host/header-fields.js";
import type { BodySink, Chunk, WriteCallback } from "../../host/types.js";
import { allowsBody, type Field } from "../../http/fields.js";
import { PipeStage, prepareTransform } from "./pipe-stage.js";
import { applyReply, fieldsToKeep } from "./reply.js";
import { type FilterResult, Result } from "./result.js";

/** The response as the handler began it. */
interface Held {
  readonly status: number;
  readonly fields: OutgoingHttpHeaders;
  readonly whole: Chunk | undefined;
  readonly backlog: Backlog;
}

/**
 * Takes the body of a response that can no longer be sent, so that none of it gets past the filter.
 */
const NOWHERE: BodySink = {
  write(_chunk, done) {
    if (done) process.nextTick(done, new Error("The response is closed"));
    return false;
  },
  end() {},
  flush() {},
  ready: () => false,
};

/** Holds the response from the moment that the handler begins it until the filter has settled. */
export class FilterStage extends Stage {
  override readonly needsWholeBody = true;
  /** What `next()` gives the filter. */
  readonly begun: Promise<FilterResult>;
  readonly #result: Result;
  readonly #transforms: Duplex[] = [];
  /** The headers of the middleware before this filter, which a replacement keeps. */
  readonly #outerFields: Field[];
  readonly #repeatFlush: () => void;
  /** Resolves `begun`. */
  #announce!: () => void;
  #held: Held | undefined;
  #settled = false;

  constructor(exchange: Exchange) {
    super();
    this.join(exchange).interception.controlDrain();
    exchange.hasCustomFilter = true;
    this.#outerFields = fieldsToKeep(exchange);
    this.#repeatFlush = watchFlush(exchange.res);
    this.#result = new Result(this, (transform) => {
      if (this.#settled) throw new Error("pipeThrough must be called before the filter returns");
      // An `error` with no listener would end the process. `PipeStage` finds it later.
      this.#transforms.push(transform.on("error", () => {}));
    });
    this.begun = new Promise((resolve) => {
      this.#announce = resolve.bind(undefined, this.#result);
    });
    exchange.onClose(this.#announce);
  }

  override head(whole: Chunk | undefined): void {
    const { res } = this.exchange;
    if (res.statusCode === 101) {
      // The head of an upgrade cannot be held: socket.io sends it as soon as `writeHead` returns.
      this.#announce();
      this.next.head(whole);
    } else if (!this.#settled) {
      const backlog = new Backlog(res.writableHighWaterMark || getDefaultHighWaterMark(false));
      this.body = backlog;
      if (whole === undefined) this.exchange.releaseSourcesIfUnwanted();
      this.#held = { status: res.statusCode, fields: res.getHeaders(), whole, backlog };
      this.#announce();
    } else if (this.body === this.next) {
      this.next.head(whole);
    }
  }

  /** The filter has returned `outcome`. */
  resolve(outcome: unknown): void {
    if (outcome === undefined || outcome === this.#result) {
      this.#settle(false, () => this.#release());
      return;
    }
    this.#settle(true, () => {
      const { res } = this.exchange;
      clearFields(res);
      setFields(res, this.#outerFields);
      let body: Chunk;
      try {
        body = applyReply(this.exchange, outcome);
      } catch (error) {
        this.fail("filter", error);
        return;
      }
      this.replace(body);
    });
  }

  /** The filter has thrown. */
  reject(error: unknown): void {
    if (this.#gone())
      report(
        "filter",
        error,
        this.exchange.req,
        "It was too late for a 500. Catch the error in the filter.",
      );
    this.#settle(true, () => this.fail("filter", error));
  }

  /** Whether it is too late to change anything: the client has left, or another stage answered. */
  #gone(): boolean {
    const { exchange, interception } = this;
    return (
      exchange.closed || interception.progress.headPassed || !stagesOf(interception).includes(this)
    );
  }

  #settle(replaces: boolean, send: () => void): void {
    const { exchange, interception } = this;
    const backlog = this.#held?.backlog;
    this.#settled = true;
    if (this.#gone()) {
      if (!interception.progress.headPassed) this.body = NOWHERE;
      backlog?.replay(NOWHERE);
    } else if (backlog) {
      const release = (): void => {
        this.body = this.next;
        send();
        backlog.replay(this);
        process.nextTick(() => interception.drained());
        if (!interception.progress.ended) this.#repeatFlush();
      };
      backlog.context.runInAsyncScope(() => interception.resume(release));
      if (replaces) exchange.answer();
    } else if (replaces) {
      interception.answerFrom(this, send);
    }
    this.#held = undefined;
    for (const unused of this.#transforms) unused.destroy();
  }

  #release(): void {
    const { req, res, headers } = this.exchange;
    const { status, fields, whole } = this.#held as Held;
    const plan = this.#transforms.length > 0 ? prepareTransform(this.exchange, fields) : "keep";
    if (plan === "refuse") {
      this.replace(turnIntoRefusal(this.exchange, 416, "This resource cannot be served in parts."));
    } else if (res.statusCode !== status && !allowsBody(res.statusCode)) {
      headers.remove("content-length").remove("transfer-encoding");
      this.replace("");
    } else if (plan === "keep") {
      this.next.head(whole);
    } else if (req.method === "HEAD" || !allowsBody(res.statusCode)) {
      this.replace("");
    } else {
      for (const transform of this.#transforms.splice(0).reverse()) {
        new PipeStage(transform, this.#repeatFlush).join(this.exchange, this);
      }
      this.next.head(undefined);
    }
  }
}

/** Keeps the handler's calls while a response is held, and asks it to wait once it is full. */
class Backlog implements BodySink {
  /** The async context of the handler, in which its calls would have been made. */
  readonly context: AsyncResource = new AsyncResource("HttpFilters");
  readonly #calls: ((sink: BodySink) => unknown)[] = [];
  #room: number;

  constructor(highWaterMark: number) {
    this.#room = highWaterMark;
  }

  write(chunk: Chunk, done?: WriteCallback): boolean {
    this.#calls.push((sink) => sink.write(chunk, done));
    this.#room -= chunk.length;
    return this.ready();
  }

  end(chunk: Chunk): void {
    this.#calls.push((sink) => sink.end(chunk));
  }

  flush(): void {
    this.#calls.push((sink) => sink.flush());
  }

  ready(): boolean {
    return this.#room > 0;
  }

  replay(sink: BodySink): void {
    for (const call of this.#calls.splice(0)) call(sink);
  }
}
