import type { IncomingMessage } from "node:http";
import { exchangeOf } from "../../core/exchange.js";
import { refuse } from "../../core/reply.js";
import type { Middleware } from "../../core/types.js";
import { isSameOrigin } from "../../http/origins.js";
import { handlePreflight } from "./answer-preflight.js";
import { announce, decideOrigin, originRefusal } from "./decision.js";
import { applyGrant, type Grant } from "./grant.js";
import { type CorsOptions, readPolicy } from "./policy.js";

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
  const { credentials, exposedHeaders: exposed } = policy;
  const vary = policy.origins && "Origin";
  const nothing = { vary };

  return function cors(req, res, next) {
    if (handlePreflight(policy, req, res, next)) return;
    const exchange = exchangeOf(res);
    if (!exchange.claim(policy)) {
      next();
      return;
    }
    // It grants nothing until the origin has passed, so a predicate that throws fails closed.
    let grant: Grant = nothing;
    exchange.onHead("cors", ({ headers }) => applyGrant(headers, grant));

    const { origin } = req.headers;
    const proceed = (allowOrigin: string | undefined): void => {
      if (allowOrigin !== undefined) {
        grant = { vary, origin: allowOrigin, credentials, exposed };
      } else if (origin !== undefined) {
        if (policy.rejectDisallowed) grant = { vary: "Origin, Sec-Fetch-Site" };
        if (!isSameOrigin(req, origin)) {
          const refusal = originRefusal(origin);
          announce(policy, req, origin, refusal);
          if (policy.rejectDisallowed) {
            refuse(res, 403, refusal.message);
            return;
          }
        }
      }
      next();
    };
    decideOrigin(policy, req, origin, proceed, next);
  };
}
