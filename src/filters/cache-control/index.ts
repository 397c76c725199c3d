import type { IncomingMessage, ServerResponse } from "node:http";
import { exchangeOf } from "../../core/exchange.js";
import type { Middleware } from "../../core/types.js";
import { type CacheControlOptions, readPolicy } from "./policy.js";
import { CacheControlStage, type Chooser } from "./stage.js";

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
>(options: CacheControlOptions | Chooser<Req, Res>): Middleware<Req, Res> {
  const policy = typeof options === "function" ? (options as Chooser) : readPolicy(options);
  return function cacheControl(_req, res, next) {
    const exchange = exchangeOf(res);
    exchange.add(new CacheControlStage(exchange, policy));
    next();
  };
}
