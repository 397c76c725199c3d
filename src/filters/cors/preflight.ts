import type { IncomingMessage } from "node:http";
import type { Middleware } from "../../core/types.js";
import { handlePreflight } from "./answer-preflight.js";
import { type CorsOptions, readPolicy } from "./policy.js";

export type { CorsOptions };

/**
 * Answers CORS preflights and leaves every other request untouched. Mount it ahead of
 * authentication, since a preflight carries no credentials. It takes the options of `cors`.
 *
 * @example
 * const policy = { origin: "https://app.example.com", credentials: true };
 * app.use(preflight(policy), session, cors(policy));
 */
export function preflight<Req extends IncomingMessage = IncomingMessage>(
  options: CorsOptions<Req>,
): Middleware<Req> {
  const policy = readPolicy("preflight", options);
  return function preflight(req, res, next) {
    if (!handlePreflight(policy, req, res, next)) next();
  };
}
