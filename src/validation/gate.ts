// The path of a request before the handler, for `conditional` and `contentCache`: call
// `validators`, and then send a 428, a 412 or an early 304, or let the handler run.

import type { IncomingMessage, ServerResponse } from "node:http";
import { andThen, ask } from "../core/callbacks.js";
import { type Exchange, exchangeOf } from "../core/exchange.js";
import { refuse } from "../core/refusal.js";
import { onHead } from "../core/stage.js";
import type { MaybePromise, Next } from "../core/types.js";
import { type Warn, warnOnce } from "../diagnostics/report.js";
import { isQuery, isRead } from "../http/request.js";
import { afterWrite } from "./after-write.js";
import { Early304 } from "./early-304.js";
import { judgeRequest, sendVerdict } from "./judge.js";
import { prepareRequest } from "./request.js";
import {
  type Resource,
  readResource,
  setResourceHeaders,
  type ValidatorsCallback,
} from "./resource.js";
import { type Tagger, validateResponse } from "./stage.js";
import { hasPreconditions, lacksPrecondition, type Verdict } from "./verdict.js";

interface GateOptions {
  readonly validators: ValidatorsCallback<IncomingMessage> | undefined;
  readonly weakIfMatch: boolean;
  readonly requirePrecondition?: boolean;
  readonly tagger?: Tagger;
  /**
   * Takes a request that the gate lets through. `known` is its resource, if that has an ETag.
   * If it then runs the handler, it must call `early304.watchHandler` first.
   */
  readonly proceed: (exchange: Exchange, known: Resource | undefined, next: Next) => void;
}

/** These select no representation, so they have no preconditions (RFC 9110 13.2.1). */
const NO_PRECONDITIONS = new Set<unknown>(["OPTIONS", "TRACE", "CONNECT"]);

/** One mount of a filter that validates. */
export class Gate {
  readonly early304: Early304;
  readonly #options: GateOptions;
  readonly #warn: Warn;

  constructor(filter: string, options: GateOptions) {
    this.#options = options;
    this.#warn = warnOnce(filter);
    this.early304 = new Early304(filter, this.#warn);
  }

  /** Every request comes in here. */
  enter(req: IncomingMessage, res: ServerResponse, next: Next): void {
    const { validators } = this.#options;
    if (NO_PRECONDITIONS.has(req.method)) {
      next();
    } else if (validators) {
      const decide = (resource: Resource | null | undefined): void =>
        this.#decide(exchangeOf(req, res), resource, next);
      const load = (): MaybePromise<Resource | null | undefined> =>
        andThen(validators(req), (result) => readResource(result, req, this.#warn));
      ask(load, decide, next);
    } else {
      this.#decide(exchangeOf(req, res), undefined, next);
    }
  }

  /** `resource` is `null` if it does not exist, and `undefined` if its version is not known. */
  #decide(exchange: Exchange, resource: Resource | null | undefined, next: Next): void {
    const { req, res } = exchange;
    const { requirePrecondition, weakIfMatch, proceed } = this.#options;
    const known = resource?.etag ? resource : undefined;
    // Something else, such as a timeout, has responded while `validators` was running.
    if (res.headersSent) return;
    if (isQuery(req.method)) {
      proceed(exchange, known, next);
      return;
    }
    if (requirePrecondition && lacksPrecondition(req.method, req.headers, resource)) {
      refuse(exchange, 428, "Send If-Match with the current ETag, or If-None-Match: * to create.");
      return;
    }

    const isConditional = hasPreconditions(req.headers);
    if (isConditional) prepareRequest(exchange, known?.etag, weakIfMatch);
    const verdict = isRead(req.method)
      ? this.#checkRead(exchange, isConditional, known, resource?.fields)
      : this.#checkWrite(exchange, isConditional, resource);
    if (verdict) sendVerdict(exchange, verdict);
    else proceed(exchange, known, next);
  }

  /**
   * A GET or HEAD that gets no verdict now is checked again after its handler, which may add an
   * ETag.
   */
  #checkRead(
    exchange: Exchange,
    isConditional: boolean,
    known: Resource | undefined,
    fields: Resource["fields"],
  ): Verdict {
    const verdict = isConditional && known ? judgeRequest(exchange, known) : undefined;
    if (verdict === 412) return 412;
    const isEarly304 =
      verdict === 304 && this.early304.maySkipHandler(exchange, fields !== undefined);
    validateResponse(exchange, known, known ? undefined : this.#options.tagger);
    if (fields) setResourceHeaders(exchange, fields);
    return isEarly304 ? 304 : undefined;
  }

  /**
   * A write can be checked only before its handler. If its version is not known, that is left to
   * its handler.
   */
  #checkWrite(
    exchange: Exchange,
    isConditional: boolean,
    resource: Resource | null | undefined,
  ): Verdict {
    const appsTag = resource?.isTagFromDate ? undefined : resource?.etag;
    const warnIfUnchecked = this.#options.validators ? undefined : this.#warn;
    onHead(exchange, "conditional", () => afterWrite(exchange, appsTag, warnIfUnchecked));
    return isConditional && resource !== undefined ? judgeRequest(exchange, resource) : undefined;
  }
}
