import type { IncomingMessage, ServerResponse } from "node:http";
import { immediate } from "../../core/callbacks.js";
import type { Exchange } from "../../core/exchange.js";
import { finalRules } from "../../core/final-rules.js";
import { fieldName } from "../../core/headers.js";
import { HeadStage } from "../../core/stage.js";
import { isRead } from "../../http/target.js";
import { EXPIRES, expireAfter } from "./expires.js";
import { type CacheControlOptions, type Policy, readPolicy } from "./policy.js";

export type Chooser<Req = IncomingMessage, Res = ServerResponse> = (
  req: Req,
  res: Res,
) => CacheControlOptions | undefined;

const CACHE_CONTROL = fieldName("Cache-Control");

/** What the `cacheControl` filters on one response have done. */
interface Ruling {
  /** The innermost filter with a policy: the route's, which beats the app's. */
  by: CacheControlStage | undefined;
  /** The value that a filter of ours set. */
  header: string | undefined;
}

export class CacheControlStage extends HeadStage {
  readonly #policy: Policy | Chooser;
  readonly #ruling: Ruling;

  constructor(exchange: Exchange, policy: Policy | Chooser) {
    super();
    this.#policy = policy;
    this.#ruling =
      exchange.recall(CacheControlStage) ??
      exchange.note(CacheControlStage, { by: undefined, header: undefined });
  }

  protected get source(): string {
    return "cacheControl";
  }

  protected edit(): void {
    const { exchange } = this;
    const { req, res, headers } = exchange;
    const ruling = this.#ruling;
    if (ruling.by === this) this.#retract();
    const policy = this.#choose();
    if (!policy) return;
    if (policy.vary !== "") headers.vary(policy.vary);

    ruling.by ??= this;
    const status = res.statusCode;
    // A 416 answers one `Range` header, which is no part of a cache's key.
    const cacheable = isRead(req.method) && policy.statuses.has(status) && status !== 416;
    if (ruling.header !== undefined || !(policy.noStore || (cacheable && ruling.by === this)))
      return;
    if (policy.header === "" && policy.expires === undefined) return;
    const given = headers.get("cache-control");
    if (given !== undefined) {
      if (!policy.override && !isFileServerDefault(res, given)) return;
      headers.remove("cache-control").remove("expires");
    }

    if (policy.header !== "") headers.put(CACHE_CONTROL, policy.header);
    if (typeof policy.expires === "number") expireAfter(exchange, policy.expires);
    else if (policy.expires !== undefined) headers.put(EXPIRES, policy.expires);
    ruling.header = finalRules(exchange).ownCacheControl = policy.header;
  }

  #choose(): Policy | undefined {
    const policy = this.#policy;
    if (typeof policy !== "function") return policy;
    const options = immediate("cacheControl", policy(this.exchange.req, this.exchange.res));
    return options ? readPolicy(options) : undefined;
  }

  /** Node refused the head that we edited. Its lifetime must not stay on the error that follows. */
  #retract(): void {
    const { headers } = this.exchange;
    if (this.#ruling.header === (headers.get("cache-control") ?? "")) {
      headers.remove("cache-control").remove("expires");
    }
    this.#ruling.by = this.#ruling.header = undefined;
  }
}

/**
 * `express.static` and `res.sendFile` fill in this value where nobody chose one, right after
 * `Accept-Ranges` and before the file's validators. A handler's own comes before all of them.
 */
function isFileServerDefault(res: ServerResponse, cacheControl: string): boolean {
  if (cacheControl !== "public, max-age=0") return false;
  const names = res.getHeaderNames();
  const at = names.indexOf("cache-control");
  const ranges = names.indexOf("accept-ranges");
  return ranges === -1 ? names[at + 1] === "last-modified" : ranges < at;
}
