import type { IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import { toError } from "../../core/callbacks.js";
import { exchangeOf } from "../../core/exchange.js";
import type { Middleware, MountRequest, RequestIn } from "../../core/types.js";
import { warnOnce } from "../../diagnostics/report.js";
import { FilterConfigError } from "../../options/error.js";
import { refuseRequest } from "../../options/reader.js";
import { FilterStage } from "./filter-stage.js";
import { checkTransform, isTransform } from "./pipe-stage.js";
import { applyReply, type FilterReply, type FilterResult } from "./reply.js";
import { RequestStage } from "./request-stage.js";

export type { FilterReply, FilterResult };

// biome-ignore lint/suspicious/noConfusingVoidType: a function with no `return` must fit
type Outcome = FilterResult | FilterReply | undefined | void;

interface Next {
  /** Runs the rest of the app, which reads the request's body through `transform`. */
  (options: { transform?: Duplex | undefined }): Promise<FilterResult>;
  /** Runs the rest of the app. */
  (): Promise<FilterResult>;
}

type Filter<Req> = (req: Req, next: Next) => Outcome | PromiseLike<Outcome>;

const STRAY_BODY =
  'result.body is ignored, since the body is streamed. Use result.pipeThrough, as under "Change a JSON or HTML body" in docs/custom-filters.md, or return { status, headers, body }.';

/**
 * Makes middleware from an async function that wraps the rest of the app. `next()` runs the
 * handler, and resolves once that begins its response. You can change the response until `fn`
 * returns.
 *
 * Return `{ status, headers, body }` to respond in place of the handler. Call `next({ transform })`
 * to stream the request's body through a `Transform`.
 *
 * @example
 * app.use(filter(async (req, next) => {
 *   const result = await next();
 *   if (req.headers["x-filter"]) result.headers.set("X-Hello", "World!");
 * }));
 */
export function filter<Req extends IncomingMessage = IncomingMessage, App = HttpFilters.App>(
  fn: Filter<RequestIn<App, Req>>,
): Middleware<MountRequest<Req, App>>;
export function filter<Req extends IncomingMessage>(fn: Filter<Req>): Middleware<Req> {
  refuseRequest("filter", fn);
  if (typeof fn !== "function") {
    const fix = "Pass a function: filter(async (req, next) => ...).";
    throw new FilterConfigError([{ filter: "filter", option: "fn", value: fn, fix }]);
  }

  const warn = warnOnce("filter");

  return function filter(req, res, next) {
    let stage: FilterStage | undefined;
    let returned = false;
    const proceed = (options?: unknown): Promise<FilterResult> => {
      const transform = transformIn(options, req);
      if (stage && transform)
        throw new Error("A transform must come with the first call of next()");
      if (stage) return stage.begun;
      // A call from a stray timer must not run the handler of a request that was stopped.
      if (returned) return new Promise(() => {});
      const exchange = exchangeOf(req, res);
      const reading = transform && new RequestStage(exchange, transform);
      stage = new FilterStage(exchange);
      reading?.join(exchange);
      next();
      return stage.begun;
    };
    const reject = (error: unknown): void => {
      returned = true;
      if (stage) stage.reject(error);
      else next(toError(error));
    };
    const resolve = (outcome: Outcome): void => {
      returned = true;
      if (stage?.hasStrayBody) warn(STRAY_BODY, req);
      try {
        if (stage) stage.resolve(outcome);
        else if (!res.headersSent) res.end(applyReply({ req, res }, outcome));
      } catch (error) {
        reject(error);
      }
    };
    new Promise<Outcome>((settle) => settle(fn(req, proceed))).then(resolve, reject);
  };
}

const warnOfBareStream = warnOnce("filter");

function transformIn(options: unknown, req: IncomingMessage): Duplex | undefined {
  if (isTransform(options))
    warnOfBareStream("next(stream) ignores it. Write next({ transform: stream }).", req);
  const transform = (options as { transform?: unknown } | null | undefined)?.transform;
  return transform === undefined ? undefined : checkTransform("next({ transform })", transform);
}
