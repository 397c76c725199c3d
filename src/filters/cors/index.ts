import type { IncomingMessage } from "node:http";
import type { Middleware, MountRequest, RequestIn } from "../../core/types.js";
import { corsHandler } from "./handle.js";
import type { CorsConfig } from "./options.js";

export type { CorsOptions } from "./options.js";

/**
 * Lets pages on the origins that you list read your responses. It answers preflights, and adds the
 * CORS headers to every other response, errors and 304s included.
 *
 * For options that differ by route or by tenant, pass a function of the request. A second `cors`
 * can only take permissions away.
 *
 * @example
 * app.use(cors(async (req) => tenants.corsOptionsFor(req.headers.host)));
 * app.use(cors({ origin: ["https://app.example.com", "http://localhost:*"], credentials: true }));
 */
export function cors<Req extends IncomingMessage = IncomingMessage, App = HttpFilters.App>(
  options: CorsConfig<RequestIn<App, Req>>,
): Middleware<MountRequest<Req, App>>;
export function cors(options: CorsConfig<IncomingMessage>): Middleware {
  const handle = corsHandler("cors", options);
  return function cors(req, res, next) {
    handle(req, res, next);
  };
}
