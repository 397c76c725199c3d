import type { IncomingMessage, ServerResponse } from "node:http";
import { type Exchange, exchangeOf } from "../../core/exchange.js";
import { onHead } from "../../core/stage.js";
import type { Next } from "../../core/types.js";
import { refuse } from "../../headers/refusal.js";
import { isSameOrigin } from "../../http/origins.js";
import { announce, decideOrigin, listedOrigin, originRefusal } from "./decision.js";
import { GRANT, type Grant } from "./grant.js";
import type { Policy } from "./policy.js";

/** Marks the response to a request that is no preflight, or refuses the request. */
export function handleRequest<Req extends IncomingMessage>(
  policy: Policy<Req>,
  req: Req,
  res: ServerResponse,
  next: Next,
): void {
  const exchange = exchangeOf(req, res);
  if (!exchange.claim(policy)) {
    next();
    return;
  }
  // It grants nothing until the origin has passed, so a predicate that throws fails closed.
  const grant: Grant = {
    vary: policy.varies ? "Origin" : undefined,
    origin: undefined,
    credentials: false,
    exposed: undefined,
    timing: policy.exposeTiming,
  };
  onHead(exchange, GRANT, grant);

  const { origin } = req.headers;
  const known = policy as Policy<IncomingMessage>;
  if (policy.predicate)
    decideOrigin(policy, req, origin, proceed.bind(undefined, known, exchange, grant, next), next);
  else proceed(known, exchange, grant, next, listedOrigin(known, origin));
}

function proceed(
  policy: Policy<IncomingMessage>,
  exchange: Exchange,
  grant: Grant,
  next: Next,
  allowOrigin: string | undefined,
): void {
  const { req } = exchange;
  if (allowOrigin !== undefined) {
    grant.origin = allowOrigin;
    grant.credentials = policy.credentials;
    grant.exposed = policy.exposedHeaders;
  } else if (req.headers.origin !== undefined) {
    const { origin } = req.headers;
    if (policy.rejectDisallowed) grant.vary = "Origin, Sec-Fetch-Site";
    if (!isSameOrigin(req, origin)) {
      const refusal = originRefusal(origin);
      announce(policy, req, origin, refusal);
      if (policy.rejectDisallowed) {
        refuse(exchange, 403, refusal.message);
        return;
      }
    }
  }
  next();
}
