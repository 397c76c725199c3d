import type { ServerResponse } from "node:http";
import type { Exchange } from "../../core/exchange.js";
import { fieldName } from "../../core/filter-headers.js";
import { finalRules } from "../../core/final-rules.js";
import type { ResponseHeaders } from "../../core/headers.js";
import { privateForm } from "../../http/cache-directives.js";
import { isRead } from "../../http/target.js";
import { EXPIRES, expireAfter } from "./expires.js";
import type { Policy } from "./policy.js";

const CACHE_CONTROL = fieldName("Cache-Control");

/** What the `cacheControl` filters on one response have done. */
interface Ruling {
  /** The innermost mount with a policy: the route's, which beats the app's. */
  by: object | undefined;
  /** The value that one of them set. */
  header: string | undefined;
}

/** Applies the policy of one `mount`, as the head passes it. */
export function applyPolicy(exchange: Exchange, mount: object, policy: Policy | undefined): void {
  const { req, res, headers } = exchange;
  const ruling =
    exchange.recall<Ruling>(applyPolicy) ??
    exchange.note<Ruling>(applyPolicy, { by: undefined, header: undefined });
  if (ruling.by === mount) retract(ruling, headers);
  if (!policy) return;
  if (policy.vary !== "") headers.vary(policy.vary);
  if (ruling.header !== undefined || (policy.header === "" && policy.expires === undefined)) return;

  ruling.by ??= mount;
  const status = res.statusCode;
  // A 416 answers one `Range` header, which is no part of a cache's key.
  const cacheable = isRead(req.method) && policy.statuses.has(status) && status !== 416;
  if (!policy.noStore && !(cacheable && ruling.by === mount)) return;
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

/** Node refused the head that we edited. Its lifetime must not stay on the error that follows. */
function retract(ruling: Ruling, headers: ResponseHeaders): void {
  const current = headers.get("cache-control") ?? "";
  if (
    ruling.header !== undefined &&
    (current === ruling.header || current === privateForm(ruling.header))
  ) {
    headers.remove("cache-control").remove("expires");
  }
  ruling.by = ruling.header = undefined;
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
