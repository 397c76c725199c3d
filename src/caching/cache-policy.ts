// Rules for a response's cache policy. They are shared by `cacheControl`, `validators` and the
// content cache.

import { type Exchange, type FinalRule, Turn } from "../core/exchange.js";
import { debug, debugging } from "../diagnostics/debug.js";
import { privateForm } from "../http/cache-directives.js";
import { type Field, type FieldName, fieldName, textOf } from "../http/fields.js";
import {
  isEdgePolicy,
  isPolicyField,
  strictPolicy,
  takesDirectives,
} from "../http/policy-fields.js";
import { updatesStoredCopy } from "../http/revalidation.js";

export const CACHE_CONTROL = fieldName("Cache-Control");
export const CDN_CACHE_CONTROL = fieldName("CDN-Cache-Control");

/** What `express.static` and `res.sendFile` fill in when nobody has chosen a policy. */
export const FILE_DEFAULT = "public, max-age=0";

/**
 * Whether the `Cache-Control` is that default, and not a handler's choice of the same words. A file
 * server sets it right after `Accept-Ranges`, and then sets the file's validators. Anything else
 * counts as the handler's, since a wrong guess the other way could cache a page for a year.
 */
export function hasFileDefault({ res, headers, shared }: Exchange): boolean {
  if (headers.read("cache-control") !== FILE_DEFAULT) return false;
  if (shared.policyBehindCache) return shared.policyBehindCache.fileDefault;
  const names = res.getHeaderNames();
  const at = names.indexOf("cache-control");
  const hasValidator = names.includes("last-modified") || names[at + 1] === "etag";
  return names[at - 1] === "accept-ranges" && hasValidator;
}

/** A policy header that we have set, or that we answer for. */
export interface OwnPolicy {
  readonly field: FieldName;
  readonly value: string;
}

const PRIVATE_IF_COOKIE: FinalRule<OwnPolicy> = {
  label: "cacheControl",
  turn: Turn.amend,
  run({ req, res, headers, shared }, { field, value }) {
    if (!headers.lines("set-cookie")?.length && !shared.policyBehindCache?.hadCookie) return;
    if (!(headers.read(field.key) ?? "").includes(value)) return;
    const open = headers.read("cache-control") ?? "";
    const closed = privateForm(open);
    if (closed !== open) headers.put(CACHE_CONTROL, closed);
    if (debugging && closed !== open)
      debug(req, "cacheControl", "Cache-Control is private: a cookie is set");

    for (const name of headers.namesWhere(isEdgePolicy)) {
      if (takesDirectives(name)) headers.change(name, privateForm(headers.get(name) as string));
      // Without its own header, a cache obeys `Cache-Control`. But one that has a copy would keep
      // the header that it has stored.
      else if (updatesStoredCopy(req.headers, res.statusCode))
        headers.change(name, strictPolicy(name));
      else headers.remove(name);
    }
  },
};

/**
 * Closes the whole policy to shared caches, if the final response has this part and sets a cookie.
 */
export function keepCookiesPrivate(exchange: Exchange, policy: OwnPolicy): void {
  exchange.onFinalHead(PRIVATE_IF_COOKIE, policy);
}

/** The cache policies among these headers. */
export function policiesIn(fields: readonly Field[]): OwnPolicy[] {
  return fields
    .map(([name, value]) => ({ field: fieldName(name), value: textOf(value) }))
    .filter(({ field, value }) => value !== "" && isPolicyField(field.key));
}

/** Each `cacheControl`, and each list with one in it, so that `when` knows what it may skip. */
export const policySetters: WeakSet<object> = new WeakSet();
