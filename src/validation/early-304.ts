// An early 304 is sent without running the handler, and a cache adopts its policy and its `Vary`.
// Unless `validators` has given the handler's headers, either may be looser than the handler's. So
// such a 304 allows no reuse. If the app's policy does allow some, the handler is run instead.

import { forbidsReuse } from "../cache-policy/directives.js";
import { isPolicyHeader } from "../cache-policy/fields.js";
import { policyOf } from "../cache-policy/record.js";
import type { Exchange } from "../core/exchange.js";
import { onHead } from "../core/stage.js";
import { varyNames, varySoFar } from "../core/vary.js";
import { debug, debugging, type Warn, warnOnce } from "../diagnostics/report.js";
import type { Key } from "../http/fields.js";
import { isRead } from "../http/request.js";
import { type Answer, knownVersion, type Resource } from "./validators.js";

const ALLOW_ORIGIN = "access-control-allow-origin";
const GIVE_IT = `Give it in the "headers" of validators' answer`;

/** The early 304s of one mount. */
export class Early304 {
  readonly #filter: string;
  readonly #warn: Warn;
  /**
   * The first header that a handler was seen to set, and that an early 304 would have got
   * wrong. It is kept apart for routes whose `validators` give `headers`, so that the others
   * do not slow them.
   */
  readonly #seen = new Map<boolean, string>();

  constructor(filter: string) {
    this.#filter = filter;
    this.#warn = warnOnce(filter);
  }

  /** Watches a response that the handler is about to make. */
  watch(exchange: Exchange, answer: Answer): void {
    const givesHeaders = answer?.fields !== undefined;
    if (!knownVersion(answer) || !isRead(exchange.req.method) || this.#seen.has(givesHeaders))
      return;
    const findChange = watchHandler(exchange);
    onHead(exchange, "validators", () => {
      const header = exchange.res.statusCode < 300 && findChange();
      if (header && !this.#seen.has(givesHeaders)) this.#seen.set(givesHeaders, header);
    });
  }

  /** Readies the response to be an early 304. False means that only the handler can make it. */
  prepare(exchange: Exchange, { fields }: Resource): boolean {
    const { req } = exchange;
    if (!fields && mayAllowReuse(exchange)) {
      const reason = "the policy lets caches reuse the response, and validators gave no headers";
      if (debugging) debug(req, this.#filter, `no early 304: ${reason}`);
      return false;
    }
    const header = this.#seen.get(fields !== undefined);
    if (header) {
      const reason = `a handler sets its own ${header}`;
      const fix = header === ALLOW_ORIGIN ? "Mount cors before it" : GIVE_IT;
      if (debugging) debug(req, this.#filter, `no early 304: ${reason}`);
      this.#warn(`${reason}, so this filter cannot send a 304 at once. ${fix}.`, req);
      return false;
    }
    if (!fields) policyOf(exchange).skippedHandler = true;
    return true;
  }
}

/** Whether a `cacheControl`, or other middleware so far, means a cache to reuse the response. */
function mayAllowReuse(exchange: Exchange): boolean {
  const policy = exchange.headers.get("cache-control");
  return policy === undefined ? policyOf(exchange).mayAllowReuse : !forbidsReuse(policy);
}

/** Gives a function that names a header which has changed since now, and which a 304 must carry. */
function watchHandler(exchange: Exchange): () => string | undefined {
  const { headers, shared } = exchange;
  const vary = varySoFar(exchange);
  const names = headers.namesWhere(isPolicyHeader);
  // A `cors` replaces the handler's CORS headers anyway, but a later one may take from them.
  const corsCount = shared.corsPermissions?.length;
  if (!corsCount) names.push(ALLOW_ORIGIN);
  const before = new Map(names.map((name) => [name, headers.get(name)]));
  // A file server's default is not a choice: `cacheControl` replaces it on the 200 too.
  const isChanged = (name: Key): boolean =>
    headers.get(name) !== before.get(name) &&
    !(name === "cache-control" && policyOf(exchange).whoSetCacheControl() === "file server");
  return () => {
    if (corsCount && shared.corsPermissions?.length !== corsCount) return ALLOW_ORIGIN;
    const widensVary = varyNames(headers.get("vary")).some((name) => !vary.includes(name));
    const changed = [...names, ...headers.namesWhere(isPolicyHeader)].find(isChanged);
    return changed ?? (widensVary ? "vary" : undefined);
  };
}
