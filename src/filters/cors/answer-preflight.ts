import type { IncomingMessage, ServerResponse } from "node:http";
import { parse as parseList } from "vary";
import { addVary } from "../../caching/vary.js";
import { exchangeOf } from "../../core/exchange.js";
import { onHead } from "../../core/stage.js";
import type { Next } from "../../core/types.js";
import { show } from "../../diagnostics/show.js";
import { Headers } from "../../headers/headers.js";
import { refuse } from "../../headers/refusal.js";
import { TOKEN } from "../../options/reader.js";
import { announce, decideOrigin, originRefusal, type Refusal } from "./decision.js";
import { applyGrant, GRANT } from "./grant.js";
import type { Policy } from "./policy.js";

const MAX_HEADERS = 128;
const VARY_ANY_ORIGIN = "Access-Control-Request-Method, Access-Control-Request-Headers";
const VARY = `Origin, ${VARY_ANY_ORIGIN}`;

export function isPreflight({ method, headers }: IncomingMessage): boolean {
  if (method !== "OPTIONS") return false;
  return headers.origin !== undefined && headers["access-control-request-method"] !== undefined;
}

export function handlePreflight<Req extends IncomingMessage>(
  policy: Policy<Req>,
  req: Req,
  res: ServerResponse,
  next: Next,
): void {
  const { origin = "", "access-control-request-method": method = "" } = req.headers;
  const vary = policy.varies ? VARY : VARY_ANY_ORIGIN;

  const answer = (allowOrigin: string | undefined): void => {
    if (res.headersSent) return;
    const names = parseList(req.headers["access-control-request-headers"] ?? "");
    const refusal = allowOrigin ? check(policy, method, names) : originRefusal(origin);
    const grant = refusal
      ? { vary }
      : {
          vary,
          origin: allowOrigin,
          credentials: policy.credentials,
          // Naming what was requested, unlike "*", covers `Authorization` and works with credentials.
          methods: (policy.methods?.header ?? method) || undefined,
          headers: (policy.allowedHeaders?.header ?? names.join(", ")) || undefined,
          maxAge: policy.maxAge,
        };
    const headers = new Headers(res);
    applyGrant(headers, grant);
    addVary(headers, vary);
    if (refusal) {
      announce(policy, req, origin, refusal);
      refuse({ req, res }, 403, refusal.message);
    } else if (policy.preflightContinue) {
      onHead(exchangeOf(req, res), GRANT, grant);
      next();
    } else {
      res.statusCode = policy.optionsSuccessStatus;
      res.end();
    }
  };
  decideOrigin(policy, req, origin, answer, next);
}

function check<Req>(
  policy: Policy<Req>,
  method: string,
  names: readonly string[],
): Refusal | undefined {
  // Methods are case-sensitive, and `fetch` leaves "patch" as it was typed.
  if (!(policy.methods?.names.has(method) ?? TOKEN.test(method))) {
    const hint = policy.methods?.names.has(method.toUpperCase()) ? " Send it in upper case." : "";
    const message = `The method ${show(method)} is not allowed by the CORS option "methods".${hint}`;
    return { reason: "method", message };
  }
  if (names.length > MAX_HEADERS) {
    return { reason: "headers", message: `More than ${MAX_HEADERS} headers were requested.` };
  }
  for (const name of names) {
    if (policy.allowedHeaders?.names.has(name.toLowerCase()) ?? TOKEN.test(name)) continue;
    const message = TOKEN.test(name)
      ? `The header ${show(name)} is not allowed by the CORS option "allowedHeaders".`
      : `${show(name)} is not a header name.`;
    return { reason: "headers", message };
  }
  return undefined;
}
