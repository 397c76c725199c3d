import type { IncomingMessage, ServerResponse } from "node:http";
import { immediate } from "../../core/callbacks.js";
import { exchangeOf } from "../../core/exchange.js";
import type { HeadEdit } from "../../core/stage.js";
import type { Middleware } from "../../core/types.js";
import { applyPolicy } from "./apply.js";
import { type CacheControlOptions, type Policy, readPolicy } from "./policy.js";

export type { CacheControlOptions };

/**
 * Sets `Cache-Control` and `Expires` on successful responses to GET and HEAD, unless the handler
 * set its own. A function is asked for the options once the status is known.
 *
 * @example
 * app.use(cacheControl({ private: true, maxAge: "5m" }));
 * app.use("/assets", cacheControl({ public: true, maxAge: "1y", immutable: true }));
 */
export function cacheControl<
  Req extends IncomingMessage = IncomingMessage,
  Res extends ServerResponse = ServerResponse,
>(
  options: CacheControlOptions | ((req: Req, res: Res) => CacheControlOptions | undefined),
): Middleware<Req, Res> {
  const fixed = typeof options === "function" ? undefined : readPolicy(options);

  function policyFor(req: Req, res: Res): Policy | undefined {
    const chosen = typeof options === "function" && immediate("cacheControl", options(req, res));
    return chosen ? readPolicy(chosen) : fixed;
  }

  return function cacheControl(req, res, next) {
    const edit: HeadEdit = (exchange) => applyPolicy(exchange, edit, policyFor(req, res));
    exchangeOf(res).onHead("cacheControl", edit);
    next();
  };
}
