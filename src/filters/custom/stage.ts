import type { OutgoingHttpHeaders } from "node:http";
import type { Duplex } from "node:stream";
import { report } from "../../core/callbacks.js";
import { isClosed } from "../../core/closing.js";
import { relayDrain } from "../../core/drain.js";
import type { Exchange } from "../../core/exchange.js";
import { clearFields, type Field, setFields } from "../../core/fields.js";
import { overtake } from "../../core/overtake.js";
import { refusal } from "../../core/reply.js";
import { type BodySink, Stage } from "../../core/stage.js";
import type { Chunk } from "../../core/types.js";
import { allowsBody, RESOURCE_FIELDS } from "../../http/fields.js";
import { Backlog } from "./backlog.js";
import { PipeStage } from "./pipe-stage.js";
import { applyReply } from "./reply.js";
import { type FilterResult, Result } from "./result.js";
import { prepareTransform } from "./transformed.js";

/** The response as the handler began it. */
interface Held {
  readonly status: number;
  readonly fields: OutgoingHttpHeaders;
  readonly whole: Chunk | undefined;
  readonly backlog: Backlog;
}

/** For a response that can no longer be sent. What the filter has not passed must not travel on. */
const NOWHERE: BodySink = {
  write(_chunk, done) {
    if (done) process.nextTick(done, new Error("The response is closed"));
    return false;
  },
  end() {},
  flush() {},
};

/** Holds the response from the moment that the handler begins it until the filter has settled. */
export class FilterStage extends Stage {
  /** What `next()` gives the filter. */
  readonly begun: Promise<FilterResult>;
  readonly #result: Result;
  readonly #transforms: Duplex[] = [];
  /** The headers of the middleware before this filter, which a replacement keeps. */
  readonly #outerFields: Field[];
  #announce: () => void = () => {};
  #held: Held | undefined;
  #settled = false;

  constructor(exchange: Exchange) {
    super();
    const { res } = exchange;
    exchange.add(this);
    relayDrain(this.interception);
    this.#outerFields = Object.entries(res.getHeaders())
      .filter(([name]) => !RESOURCE_FIELDS.includes(name))
      .map(([name, value = ""]) => [name, Array.isArray(value) ? [...value] : value]);
    this.#result = new Result(this.interception, (transform) => {
      if (this.#settled) throw new Error("pipeThrough must be called before the filter returns");
      // An error before the stream is in use is picked up from its state later.
      this.#transforms.push(transform.on("error", () => {}));
    });
    this.begun = new Promise((resolve) => {
      this.#announce = resolve.bind(undefined, this.#result);
    });
    exchange.onClose(this.#announce);
  }

  override get needsWholeBody(): boolean {
    return true;
  }

  override head(whole: Chunk | undefined): void {
    const { res } = this.exchange;
    if (!this.#settled) {
      const backlog = new Backlog(res.writableHighWaterMark);
      this.body = backlog;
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
      clearFields(res, () => false);
      setFields(res, this.#outerFields);
      let body: Chunk;
      try {
        body = applyReply(res, outcome);
      } catch (error) {
        this.fail("filter", error);
        return;
      }
      this.replace(body);
    });
  }

  /** The filter has thrown. */
  reject(error: unknown): void {
    if (this.#gone()) report("filter", error);
    this.#settle(true, () => this.fail("filter", error));
  }

  /** Whether it is too late to change anything: the client has left, or another stage answered. */
  #gone(): boolean {
    const { interception } = this;
    return (
      isClosed(this.exchange.res) ||
      interception.outlet.open ||
      ![...interception.stages()].includes(this)
    );
  }

  #settle(replaces: boolean, send: () => void): void {
    this.#settled = true;
    const backlog = this.#held?.backlog;
    if (this.#gone()) {
      if (!this.interception.outlet.open) this.body = NOWHERE;
      backlog?.replay(NOWHERE);
    } else if (backlog) {
      this.interception.resume(() => {
        this.body = this.next;
        send();
        if (backlog.replay(this)) process.nextTick(() => this.previous.drain());
        // `compression` was asked to flush these writes before it had them.
        if (!this.interception.ended) (this.exchange.res as { flush?: () => void }).flush?.();
      });
    } else if (replaces) {
      overtake(this, send);
    }
    this.#held = undefined;
    for (const unused of this.#transforms) unused.destroy();
  }

  #release(): void {
    const { req, res, headers } = this.exchange;
    const { status, fields, whole } = this.#held as Held;
    const plan = this.#transforms.length > 0 ? prepareTransform(this.exchange, fields) : "keep";
    if (plan === "refuse") {
      this.replace(refusal(res, 416, "This resource cannot be served in parts."));
    } else if (res.statusCode !== status && !allowsBody(res.statusCode)) {
      headers.remove("content-length").remove("transfer-encoding");
      this.replace("");
    } else if (plan === "keep") {
      this.next.head(whole);
    } else if (req.method === "HEAD" || !allowsBody(res.statusCode)) {
      this.replace("");
    } else {
      for (const transform of this.#transforms.splice(0).reverse()) {
        this.interception.insert(new PipeStage(transform), this);
      }
      this.next.head(undefined);
    }
  }
}
