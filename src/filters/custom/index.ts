import type { IncomingMessage } from "node:http";
import { toError } from "../../core/callbacks.js";
import { exchangeOf } from "../../core/exchange.js";
import type { Middleware } from "../../core/types.js";
import { FilterConfigError } from "../../options/error.js";
import { applyReply, type FilterReply } from "./reply.js";
import type { FilterResult } from "./result.js";
import { FilterStage } from "./stage.js";

export type { FilterReply, FilterResult };

// biome-ignore lint/suspicious/noConfusingVoidType: a function with no `return` must fit
type Outcome = FilterResult | FilterReply | undefined | void;

/**
 * Makes a middleware from a function around the rest of the app, like Play's `Filter`. `next()`
 * resolves once the handler has begun its response, which is then held until `fn` settles.
 * Return a `{ status, headers, body }` to answer instead, before or after `next()`.
 *
 * @example
 * app.use(filter(async (req, next) => {
 *   const result = await next();
 *   if (req.headers["x-filter"]) result.headers.set("X-Hello", "World!");
 * }));
 */
export function filter<Req extends IncomingMessage = IncomingMessage>(
  fn: (req: Req, next: () => Promise<FilterResult>) => Outcome | PromiseLike<Outcome>,
): Middleware<Req> {
  if (typeof fn !== "function") {
    const fix = "Pass a function: filter(async (req, next) => ...).";
    throw new FilterConfigError([{ filter: "filter", option: "fn", value: fn, fix }]);
  }

  return function filter(req, res, next) {
    let stage: FilterStage | undefined;
    let answered = false;
    const proceed = (): Promise<FilterResult> => {
      if (stage) return stage.begun;
      // A call from a stray timer must not run the handler of a request that was stopped.
      if (answered) return new Promise(() => {});
      stage = new FilterStage(exchangeOf(req, res));
      next();
      return stage.begun;
    };
    const reject = (error: unknown): void => {
      answered = true;
      if (stage) stage.reject(error);
      else next(toError(error));
    };
    const resolve = (outcome: Outcome): void => {
      answered = true;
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
