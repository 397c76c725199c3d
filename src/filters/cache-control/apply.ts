import type { ServerResponse } from "node:http";
import type { Exchange } from "../../core/exchange.js";
import type { ResponseHeaders } from "../../headers/headers.js";
import { privateForm } from "../../http/cache-directives.js";
import { fieldName } from "../../http/fields.js";
import { isRead } from "../../http/target.js";
import { keepCookiesPrivate } from "../../validation/shared-caches.js";
import { EXPIRES, expireAfter } from "./expires.js";
import type { Policy } from "./policy.js";

const CACHE_CONTROL = fieldName("Cache-Control");

/** What the `cacheControl` filters on one response have done. */
interface Applied {
  /** The innermost mount with a policy: the route's, which beats the app's. */
  by: object | undefined;
  /** The value that one of them set. */
  header: string | undefined;
}

/** Applies the policy of one `mount`, as the head passes it. */
export function applyPolicy(exchange: Exchange, mount: object, policy: Policy | undefined): void {
  const { req, res, headers } = exchange;
  const applied =
    exchange.recall<Applied>(applyPolicy) ??
    exchange.note<Applied>(applyPolicy, { by: undefined, header: undefined });
  if (applied.by === mount) retract(applied, headers);
  if (!policy) return;
  if (policy.vary !== "") headers.vary(policy.vary);
  if (applied.header !== undefined || (policy.header === "" && policy.expires === undefined))
    return;

  applied.by ??= mount;
  const status = res.statusCode;
  // A 416 answers one `Range` header, which is no part of a cache's key.
  const cacheable = isRead(req.method) && policy.statuses.has(status) && status !== 416;
  if (!policy.noStore && !(cacheable && applied.by === mount)) return;
  const given = headers.read("cache-control");
  if (given !== undefined) {
    if (!policy.override && !isFileServerDefault(res, given)) return;
    headers.remove("cache-control").remove("expires");
  }

  if (policy.header !== "") headers.put(CACHE_CONTROL, policy.header);
  if (typeof policy.expires === "number") expireAfter(exchange, policy.expires);
  else if (policy.expires !== undefined) headers.put(EXPIRES, policy.expires);
  applied.header = policy.header;
  keepCookiesPrivate(exchange, policy.header);
}

/** Node refused the head that we edited. Its lifetime must not stay on the error that follows. */
function retract(applied: Applied, headers: ResponseHeaders): void {
  const current = headers.get("cache-control") ?? "";
  if (
    applied.header !== undefined &&
    (current === applied.header || current === privateForm(applied.header))
  ) {
    headers.remove("cache-control").remove("expires");
  }
  applied.by = applied.header = undefined;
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
