import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from "node:http";
import { promiseVary } from "../../caching/vary.js";
import { immediate } from "../../core/callbacks.js";
import { type Exchange, exchangeOf } from "../../core/exchange.js";
import { type HeadHook, onHead } from "../../core/stage.js";
import type { Middleware, RequestIn, ResponseIn, Taken } from "../../core/types.js";
import { varyNames } from "../../http/vary.js";
import { applyPolicy, type Mount } from "./apply.js";
import { rememberType } from "./assets.js";
import { type CacheControlOptions, type Policy, readPolicy } from "./policy.js";

export type { CacheControlOptions } from "./policy.js";

type Choice = CacheControlOptions | string;
type Config<Req, Res> = Choice | ((req: Req, res: Res) => Choice | undefined);

/**
 * Sets `Cache-Control` and `Expires` on successful responses to GET and HEAD, unless the handler
 * set its own. A function is asked for the options once the status is known.
 *
 * @example
 * app.use(cacheControl({ private: true, noCache: true }));
 * app.use("/assets", cacheControl("public, max-age=31536000, immutable"));
 */
export function cacheControl<
  Req extends IncomingMessage = IncomingMessage,
  Res extends ServerResponse = ServerResponse,
  App = HttpFilters.App,
>(options: Config<RequestIn<App, Req>, ResponseIn<App, Res>>): Middleware<Taken<Req, App>, Res>;
export function cacheControl<Req extends IncomingMessage, Res extends ServerResponse>(
  options: Config<Req, Res>,
): Middleware<Req, Res> {
  const fixed = typeof options === "function" ? undefined : readPolicy(options);
  const promised = varyNames(fixed?.vary);

  function policyFor({ req, res }: Exchange): Policy | undefined {
    if (typeof options !== "function") return fixed;
    const chosen = immediate("cacheControl", options(req as Req, res as Res));
    return chosen ? readPolicy(chosen) : undefined;
  }

  const hook: HeadHook<Mount> = {
    source: "cacheControl",
    run: (exchange, mount) => applyPolicy(exchange, mount, policyFor(exchange)),
  };

  return function cacheControl(req, res, next) {
    const exchange = exchangeOf(req, res);
    onHead(exchange, hook, { cdn: undefined });
    if (promised.length > 0) promiseVary(exchange, promised);
    if (fixed?.grantsLifetime !== false && revalidates(req.headers)) rememberType(exchange);
    next();
  };
}

function revalidates(headers: IncomingHttpHeaders): boolean {
  return headers["if-none-match"] !== undefined || headers["if-modified-since"] !== undefined;
}
