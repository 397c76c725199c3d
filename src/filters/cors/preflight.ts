import type { IncomingMessage } from "node:http";
import type { Middleware, MountRequest, RequestIn } from "../../core/types.js";
import { corsHandler, isPreflight } from "./handle.js";
import type { CorsConfig } from "./options.js";

export type { CorsOptions } from "./options.js";

/**
 * Answers CORS preflights and leaves every other request untouched. Mount it ahead of
 * authentication, since a preflight carries no credentials. It takes the options of `cors`.
 *
 * @example
 * const policy = { origin: "https://app.example.com", credentials: true };
 * app.use(preflight(policy), session, cors(policy));
 */
export function preflight<Req extends IncomingMessage = IncomingMessage, App = HttpFilters.App>(
  options: CorsConfig<RequestIn<App, Req>>,
): Middleware<MountRequest<Req, App>>;
export function preflight(options: CorsConfig<IncomingMessage>): Middleware {
  const handle = corsHandler("preflight", options);
  return function preflight(req, res, next) {
    if (isPreflight(req)) handle(req, res, next);
    else next();
  };
}
