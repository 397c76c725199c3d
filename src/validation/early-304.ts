// Whether a 304 may skip the handler.
//
// A cache copies the policy and the `Vary` of a 304 to its stored response. An early 304 lacks the
// headers that the handler would set, so it could loosen that response's policy.

import { forbidsReuse } from "../cache-policy/directives.js";
import { isPolicyHeader } from "../cache-policy/fields.js";
import { policyOf } from "../cache-policy/record.js";
import type { Exchange } from "../core/exchange.js";
import { onHead } from "../core/stage.js";
import { varyNames, varySoFar } from "../core/vary.js";
import { debug, debugging, type Warn } from "../diagnostics/report.js";
import type { Key } from "../http/fields.js";
import { isRead } from "../http/request.js";
import type { Resource } from "./resource.js";

const ALLOW_ORIGIN = "access-control-allow-origin";

/** What one mount has learned about its handlers. */
export class Early304 {
  readonly #filter: string;
  readonly #warn: Warn;
  /**
   * The first header that a handler was seen to set, and that an early 304 would have got wrong.
   * The key is whether `validators` returned `headers`, so that routes without them do not slow the
   * others.
   */
  readonly #handlerSets = new Map<boolean, string>();

  constructor(filter: string, warn: Warn) {
    this.#filter = filter;
    this.#warn = warn;
  }

  /**
   * Unless `validators` has returned the handler's headers, an early 304 is sent with a policy that
   * allows no reuse. If the app's policy does allow some, the handler runs instead.
   */
  maySkipHandler(exchange: Exchange, hasHeaders: boolean): boolean {
    const { req } = exchange;
    if (!hasHeaders && policyMayAllowReuse(exchange)) {
      const reason =
        "the policy lets caches reuse the response, and validators returned no headers";
      if (debugging) debug(req, this.#filter, `no early 304: ${reason}`);
      return false;
    }
    const header = this.#handlerSets.get(hasHeaders);
    if (header) {
      const reason = `a handler sets its own ${header}`;
      const fix =
        header === ALLOW_ORIGIN
          ? "Mount cors before it"
          : 'Return it from validators, in "headers"';
      if (debugging) debug(req, this.#filter, `no early 304: ${reason}`);
      this.#warn(`${reason}, so this filter cannot skip the handler for a 304. ${fix}.`, req);
      return false;
    }
    if (!hasHeaders) policyOf(exchange).noteSkippedHandler();
    return true;
  }

  /** The handler is about to run. If it sets a header that an early 304 would lack, we remember. */
  watchHandler(exchange: Exchange, known: Resource | undefined): void {
    const hasHeaders = known?.fields !== undefined;
    if (!known || !isRead(exchange.req.method) || this.#handlerSets.has(hasHeaders)) return;
    const findChange = watchHeadersOf304(exchange);
    onHead(exchange, "validators", () => {
      const header = exchange.res.statusCode < 300 && findChange();
      if (header && !this.#handlerSets.has(hasHeaders)) this.#handlerSets.set(hasHeaders, header);
    });
  }
}

/**
 * True for any policy so far but `no-store`, `private, no-cache` or none. It is also true if a
 * function is going to choose one.
 */
function policyMayAllowReuse(exchange: Exchange): boolean {
  const policy = exchange.headers.get("cache-control");
  return policy === undefined ? policyOf(exchange).mayAllowReuse : !forbidsReuse(policy);
}

/**
 * Returns a function that names a header which has changed since now, and which a 304 must carry.
 */
function watchHeadersOf304(exchange: Exchange): () => string | undefined {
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
