import type { IncomingMessage } from "node:http";
import type { Middleware } from "../../core/types.js";
import { handlePreflight } from "./answer-preflight.js";
import { type CorsOptions, readPolicy } from "./policy.js";
import { handleRequest } from "./request.js";

export type { CorsOptions };

/**
 * Answers preflights, and marks every other response as it goes out, errors and 304s included.
 * By default it allows the usual methods and any header, without credentials.
 *
 * @example
 * app.use(cors({ origin: ["https://app.example.com", "http://localhost:*"], credentials: true }));
 */
export function cors<Req extends IncomingMessage = IncomingMessage>(
  options: CorsOptions<Req>,
): Middleware<Req> {
  const policy = readPolicy("cors", options);
  return function cors(req, res, next) {
    if (!handlePreflight(policy, req, res, next)) handleRequest(policy, req, res, next);
  };
}
