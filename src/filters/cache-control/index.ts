import type { IncomingMessage, ServerResponse } from "node:http";
import { immediate } from "../../core/callbacks.js";
import { type Exchange, exchangeOf } from "../../core/exchange.js";
import { type HeadHook, onHead } from "../../core/stage.js";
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

  function policyFor({ req, res }: Exchange): Policy | undefined {
    if (typeof options !== "function") return fixed;
    const chosen = immediate("cacheControl", options(req as Req, res as Res));
    return chosen ? readPolicy(chosen) : undefined;
  }

  const hook: HeadHook<object> = {
    source: "cacheControl",
    run: (exchange, mount) => applyPolicy(exchange, mount, policyFor(exchange)),
  };

  return function cacheControl(req, res, next) {
    // The empty object tells this mount from another of the same filter.
    onHead(exchangeOf(req, res), hook, {});
    next();
  };
}
