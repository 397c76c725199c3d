// An early 304 is sent without running the handler, and a cache adopts its policy and its `Vary`.
// Unless `validators` has given the handler's headers, either may be looser than the handler's. So
// such a 304 allows no reuse. If the app's policy does allow some, the handler is run instead.

import { forbidsReuse } from "../cache-policy/directives.js";
import { isPolicyHeader } from "../cache-policy/fields.js";
import { policyOf } from "../cache-policy/record.js";
import type { Exchange } from "../core/exchange.js";
import { type HeadHook, onHead } from "../core/stage.js";
import { varyNames, varySoFar } from "../core/vary.js";
import { debug, debugging } from "../diagnostics/debug.js";
import { type Warn, warnOnce } from "../diagnostics/report.js";
import { isRead } from "../http/request.js";
import type { Resource } from "./validators.js";

const ALLOW_ORIGIN = "access-control-allow-origin";

/** The first header that a handler was seen to set, and that an early 304 would have got wrong. */
interface Seen {
  header: string | undefined;
}

/** The early 304s of one mount. */
export class Early304 {
  readonly #filter: string;
  readonly #warn: Warn;
  // What the handlers of routes without `headers` do must not slow the routes that give them.
  readonly #withHeaders: Seen = { header: undefined };
  readonly #withoutHeaders: Seen = { header: undefined };

  constructor(filter: string) {
    this.#filter = filter;
    this.#warn = warnOnce(filter);
  }

  /** Watches a response that the handler is about to make. */
  watch(exchange: Exchange, resource: Resource): void {
    const seen = this.#seenFor(resource);
    if (!isRead(exchange.req.method) || seen.header) return;
    onHead(exchange, NOTE_CHANGE, { seen, vary: varySoFar(exchange), before: watched(exchange) });
  }

  /**
   * Readies the response to be an early 304. False means that only the handler can make this 304.
   */
  prepare(exchange: Exchange, resource: Resource): boolean {
    const { req } = exchange;
    if (!resource.fields && mayAllowReuse(exchange)) {
      const reason = "the policy lets caches reuse the response, and validators gave no headers";
      if (debugging) debug(req, this.#filter, `no early 304: ${reason}`);
      return false;
    }
    const { header } = this.#seenFor(resource);
    if (header) {
      if (debugging) debug(req, this.#filter, `no early 304: a handler sets its own ${header}`);
      const fix =
        header === ALLOW_ORIGIN
          ? "Mount cors before it"
          : `Give it in the "headers" of validators' answer`;
      this.#warn(
        `a handler sets its own ${header}, so this filter cannot send a 304 at once. ${fix}.`,
        req,
      );
      return false;
    }
    if (!resource.fields) policyOf(exchange).skippedHandler = true;
    return true;
  }

  #seenFor({ fields }: Resource): Seen {
    return fields ? this.#withHeaders : this.#withoutHeaders;
  }
}

/** Whether a `cacheControl`, or other middleware so far, means a cache to reuse the response. */
function mayAllowReuse(exchange: Exchange): boolean {
  const policy = exchange.headers.read("cache-control");
  return policy === undefined ? policyOf(exchange).mayAllowReuse : !forbidsReuse(policy);
}

/** The policy headers, and the CORS grant unless a `cors` is going to replace that. */
function watched({ headers, shared }: Exchange): Map<string, string | undefined> {
  const names = headers.namesWhere(isPolicyHeader);
  if (shared.corsGrants.length === 0) names.push(ALLOW_ORIGIN);
  return new Map(names.map((name) => [name, headers.get(name)]));
}

/** One response, as it was before the handler ran. */
interface Watch {
  readonly seen: Seen;
  readonly vary: readonly string[];
  readonly before: ReadonlyMap<string, string | undefined>;
}

const NOTE_CHANGE: HeadHook<Watch> = {
  label: "validators",
  run(exchange, { seen, vary, before }) {
    const { res, headers } = exchange;
    if (res.statusCode >= 300) return;
    // A file server's default is not a choice: `cacheControl` replaces it on the 200 too.
    const isChanged = (name: string): boolean =>
      headers.get(name) !== before.get(name) &&
      !(name === "cache-control" && policyOf(exchange).whoSetCacheControl() === "file server");
    const widensVary = varyNames(headers.read("vary")).some((name) => !vary.includes(name));
    const names = [...before.keys(), ...headers.namesWhere(isPolicyHeader)];
    seen.header ??= names.find(isChanged) ?? (widensVary ? "vary" : undefined);
  },
};
