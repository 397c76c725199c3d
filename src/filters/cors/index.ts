import type { IncomingMessage } from "node:http";
import type { Middleware, RequestIn, Taken } from "../../core/types.js";
import { corsHandler } from "./handle.js";
import type { CorsConfig } from "./policy.js";

export type { CorsOptions } from "./policy.js";

/**
 * Answers preflights, and marks every other response as it goes out, errors and 304s included. By
 * default it allows the usual methods and any header, without credentials.
 *
 * @example
 * app.use(cors(async (req) => tenants.corsOptionsFor(req.headers.host)));
 * app.use(cors({ origin: ["https://app.example.com", "http://localhost:*"], credentials: true }));
 */
export function cors<Req extends IncomingMessage = IncomingMessage, App = HttpFilters.App>(
  options: CorsConfig<RequestIn<App, Req>>,
): Middleware<Taken<Req, App>>;
export function cors<Req extends IncomingMessage>(options: CorsConfig<Req>): Middleware<Req> {
  const handle = corsHandler("cors", options);
  return function cors(req, res, next) {
    handle(req, res, next);
  };
}
