// A request's way through `cors` or `preflight`, from top to bottom: find its policy, decide on its
// origin, and then respond to the preflight or mark the response.

import type { IncomingMessage, ServerResponse } from "node:http";
import { parse as parseList } from "vary";
import { ask, notTrue, observe } from "../../core/callbacks.js";
import { type Exchange, exchangeOf } from "../../core/exchange.js";
import { refuse } from "../../core/refusal.js";
import type { Middleware, Next } from "../../core/types.js";
import { addVary } from "../../core/vary.js";
import { debug, debugging } from "../../diagnostics/report.js";
import { show } from "../../diagnostics/show.js";
import { Headers } from "../../headers/headers.js";
import { TOKEN } from "../../options/reader.js";
import type { CorsConfig, CorsDenial } from "./options.js";
import { OriginList } from "./origin-list.js";
import { isSameOrigin, parseOrigin } from "./origins.js";
import { asksForMore, type Permission, setCorsHeaders, setCorsHeadersLater } from "./permission.js";
import { type CorsPolicy, readConfig } from "./policy.js";

declare module "../../core/exchange.js" {
  interface Shared {
    /** What each `cors` that the request has passed allows. */
    corsPermissions?: Permission[];
  }
}

type Denial = Pick<CorsDenial<unknown>, "reason" | "message">;

const MAX_HEADERS = 128;
const PREFLIGHT_VARY = "Access-Control-Request-Method, Access-Control-Request-Headers";

export function isPreflight({ method, headers }: IncomingMessage): boolean {
  if (method !== "OPTIONS") return false;
  return headers.origin !== undefined && headers["access-control-request-method"] !== undefined;
}

/** One request, and the policy that applies to it. */
interface Visit {
  readonly policy: CorsPolicy;
  readonly req: IncomingMessage;
  readonly res: ServerResponse;
  readonly next: Next;
}

/** Reads the options now, and returns the middleware that applies them. */
export function corsHandler(filter: string, config: CorsConfig<IncomingMessage>): Middleware {
  const policies = readConfig(filter, config);
  if (typeof policies !== "function") {
    return (req, res, next) => handle({ policy: policies, req, res, next });
  }
  return (req, res, next) => {
    const proceed = (policy: CorsPolicy): void => handle({ policy, req, res, next });
    const allowNothing = (error: unknown): void => {
      addPermission(exchangeOf(req, res), { vary: "Origin" });
      next(error);
    };
    ask(() => policies(req), proceed, allowNothing);
  };
}

function handle(visit: Visit): void {
  if (isPreflight(visit.req)) respondToPreflight(visit);
  else handleActualRequest(visit);
}

/** Takes the value for `Access-Control-Allow-Origin`, or the reason why there is none. */
type OnDecision = (allowOrigin: string | undefined, why?: string) => void;

function decideOrigin({ policy: { origins, warn }, req, next }: Visit, proceed: OnDecision): void {
  const { origin } = req.headers;
  if (origins === "*") proceed("*");
  else if ("allowOrigin" in origins) ask(() => origins.allowOrigin(origin), proceed, next);
  else if (origin === undefined) proceed(undefined);
  else if (typeof origins !== "function") proceed(origins.has(origin) ? origin : undefined);
  else if (!parseOrigin(origin)) proceed(undefined);
  else {
    const readResult = (result: unknown): void => {
      const why = result && result !== true ? notTrue(result) : undefined;
      if (why) warn(`origin: ${why}`, req);
      proceed(result === true ? origin : undefined, why);
    };
    ask(() => origins(origin, req), readResult, next);
  }
}

const IGNORED =
  "an earlier cors has already handled this request and its preflight. A later one can only remove permissions, so some of these options are ignored. Mount one cors, and choose its options by the path: cors((req) => (req.path.startsWith('/public/') ? open : strict)).";

/**
 * Returns the permission of the first `cors` that the request has passed, if this is a later one.
 */
function addPermission(exchange: Exchange, permission: Permission): Permission | undefined {
  const { shared } = exchange;
  if (shared.corsPermissions) {
    shared.corsPermissions.push(permission);
    return shared.corsPermissions[0];
  }
  shared.corsPermissions = [permission];
  setCorsHeadersLater(exchange, shared.corsPermissions);
  return undefined;
}

function handleActualRequest(visit: Visit): void {
  const { policy, req, res, next } = visit;
  const exchange = exchangeOf(req, res);
  if (exchange.shared.corsPermissions?.some((each) => each.policy === policy)) {
    next();
    return;
  }
  // It allows nothing until the origin has passed, so neither does the 500 for a function that
  // throws.
  const vary = policy.varies ? "Origin" : undefined;
  const permission: Permission = { policy, vary, origin: undefined };
  const first = addPermission(exchange, permission);

  decideOrigin(visit, (allowOrigin, why) => {
    const { origin } = req.headers;
    permission.origin = allowOrigin;
    if (allowOrigin === undefined && origin !== undefined) {
      if (policy.rejectDisallowed) permission.vary = "Origin, Sec-Fetch-Site";
      const denial = !isSameOrigin(req, origin) && denyOrigin(origin, why);
      if (denial) announce(visit, denial);
      if (denial && policy.rejectDisallowed) {
        refuse(exchange, 403, denial.message);
        return;
      }
    }
    if (first && asksForMore(first, permission)) policy.warn(IGNORED, req);
    next();
  });
}

function respondToPreflight(visit: Visit): void {
  const { policy, req, res, next } = visit;
  const origin = req.headers.origin as string;
  const method = req.headers["access-control-request-method"] as string;
  const vary = policy.varies ? `Origin, ${PREFLIGHT_VARY}` : PREFLIGHT_VARY;

  decideOrigin(visit, (allowOrigin, why) => {
    // Something else, such as a timeout, has responded while the app was being asked.
    if (res.headersSent) return;
    const names = parseList(req.headers["access-control-request-headers"] ?? "");
    const denial = allowOrigin ? checkPreflight(policy, method, names) : denyOrigin(origin, why);
    // Where anything is allowed, we name what was requested. Unlike "*", that covers
    // `Authorization` and works with credentials.
    const preflight = {
      methods: policy.methods?.header ?? method,
      allowedHeaders: policy.allowedHeaders?.header ?? names.join(", "),
      maxAge: policy.maxAge,
    };
    const permission: Permission = denial
      ? { vary }
      : { policy, vary, origin: allowOrigin, preflight };
    const headers = new Headers(res);
    setCorsHeaders(req, headers, permission);
    addVary(headers, vary);
    if (denial) {
      announce(visit, denial);
      refuse({ req, res }, 403, denial.message);
    } else if (policy.preflightContinue) {
      setCorsHeadersLater(exchangeOf(req, res), [permission]);
      next();
    } else {
      res.statusCode = policy.optionsSuccessStatus;
      // If the headers throw in an `end` that has no chunk, HTTP/2 lets nobody send an error page.
      res.end("");
    }
  });
}

function checkPreflight(policy: CorsPolicy, method: string, names: string[]): Denial | undefined {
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

function denyOrigin(origin: string, why: string | undefined): Denial {
  const message = `The origin ${show(origin)} is not allowed by the CORS option "origin".`;
  return { reason: "origin", message: why ? `${message} ${why}` : message };
}

/** Tells `onDenied` and the debug log. Only they hear of a listed origin that nearly matched. */
function announce({ policy, req }: Visit, denial: Denial): void {
  const { filter, origins, onDenied } = policy;
  if (!onDenied && !debugging) return;
  const { reason } = denial;
  const origin = req.headers.origin as string;
  const hint = reason === "origin" && origins instanceof OriginList && origins.nearMiss(origin);
  const message = hint ? `${denial.message} ${hint}` : denial.message;
  if (debugging) debug(req, filter, message);
  if (onDenied) observe(`${filter}: onDenied`, req, onDenied, { reason, origin, message, req });
}
