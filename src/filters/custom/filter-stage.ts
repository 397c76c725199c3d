import type { OutgoingHttpHeaders } from "node:http";
import type { Duplex } from "node:stream";
import { Backlog, NOWHERE } from "../../core/backlog.js";
import type { Exchange } from "../../core/exchange.js";
import { turnIntoRefusal } from "../../core/refusal.js";
import { Stage, stagesOf } from "../../core/stage.js";
import { report } from "../../diagnostics/report.js";
import { HeaderHelpers } from "../../headers/response-headers.js";
import { watchFlush } from "../../host/compression.js";
import { saveFields } from "../../host/header-fields.js";
import type { Chunk } from "../../host/types.js";
import { allowsBody, RESOURCE_FIELDS } from "../../http/fields.js";
import { checkTransform, PipeStage, prepareTransform } from "./pipe-stage.js";
import { applyReply, checkStatus, type FilterResult } from "./reply.js";

/** Keeps the response back from the moment that the handler begins it until the filter settles. */
export class FilterStage extends Stage {
  override readonly needsWholeBody = true;
  /** What `next()` gives the filter. */
  readonly begun: Promise<FilterResult>;
  readonly #result: FilterResult;
  readonly #transforms: Duplex[] = [];
  /** Leaves only what earlier middleware has set, for a response in the handler's place. */
  readonly #restoreHeaders: () => void;
  readonly #repeatFlush: () => void;
  /** Resolves `begun`. */
  #announce!: () => void;
  /** The handler's calls since it began its response. */
  #backlog: Backlog | undefined;
  /** Passes the handler's response on, with the filter's changes. */
  #release: (() => void) | undefined;
  #settled = false;

  constructor(exchange: Exchange) {
    super();
    const { res } = exchange;
    const { interception } = this.join(exchange);
    interception.controlDrain();
    exchange.hasCustomFilter = true;
    this.#restoreHeaders = saveFields(exchange.res, RESOURCE_FIELDS);
    this.#repeatFlush = watchFlush(res);
    this.#result = {
      // The filter can change these although, to the handler, they have been sent.
      headers: new HeaderHelpers(res, (change) => interception.reopen(change)),
      get status() {
        return interception.reopen(() => res.statusCode);
      },
      set status(status) {
        interception.reopen(() => Object.assign(res, { statusCode: checkStatus(status) }));
      },
      pipeThrough: (transform) => {
        checkTransform("pipeThrough", transform);
        if (this.#settled) throw new Error("pipeThrough must be called before the filter returns");
        // An `error` with no listener would end the process. `PipeStage` finds it later.
        this.#transforms.push(transform.on("error", () => {}));
        return this.#result;
      },
    };
    this.begun = new Promise((resolve) => {
      this.#announce = () => resolve(this.#result);
    });
    exchange.onClose(this.#announce);
  }

  override head(whole: Chunk | undefined): void {
    const { res } = this.exchange;
    this.#announce();
    // The headers of an upgrade cannot wait: socket.io sends them as soon as `writeHead` returns.
    if (res.statusCode === 101 || (this.#settled && this.body === this.next)) {
      this.next.head(whole);
    } else if (!this.#settled) {
      const [status, fields] = [res.statusCode, res.getHeaders()];
      this.#release = () => this.#passOn(status, fields, whole);
      this.#backlog = new Backlog(res);
      this.body = this.#backlog;
      if (whole === undefined) this.exchange.releaseSourcesIfUnwanted();
    }
  }

  /** The filter has assigned to `result.body`, as it would in Koa. That changes nothing. */
  get hasStrayBody(): boolean {
    return "body" in this.#result;
  }

  /** The filter has returned `outcome`. */
  resolve(outcome: unknown): void {
    if (outcome === undefined || outcome === this.#result) {
      this.#settle(false, () => this.#release?.());
      return;
    }
    this.#settle(true, () => {
      this.#restoreHeaders();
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
    const fix = "It was too late for a 500. Catch the error in the filter.";
    if (this.#gone()) report("filter", error, this.exchange.req, fix);
    this.#settle(true, () => this.fail("filter", error));
  }

  /** Whether it is too late to change anything: the client has left, or another stage responded. */
  #gone(): boolean {
    const { exchange, interception } = this;
    return (
      exchange.closed || interception.progress.headPassed || !stagesOf(interception).includes(this)
    );
  }

  #settle(replaces: boolean, send: () => void): void {
    const { exchange, interception } = this;
    const backlog = this.#backlog;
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
      if (replaces) exchange.takeOver();
    } else if (replaces) {
      interception.respondFrom(this, send);
    }
    this.#backlog = this.#release = undefined;
    for (const unused of this.#transforms) unused.destroy();
  }

  /** `status` and `fields` are as the handler left them. */
  #passOn(status: number, fields: OutgoingHttpHeaders, whole: Chunk | undefined): void {
    const { req, res, headers } = this.exchange;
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
