// Rules for a response's cache policy. They are shared by `cacheControl`, `validators` and
// the content cache.

import { type Exchange, type FinalRule, Turn } from "../core/exchange.js";
import { debug, debugging } from "../diagnostics/debug.js";
import { privateForm, strictPolicy } from "../http/cache-directives.js";
import { type Field, type FieldName, fieldName, isPolicyField, textOf } from "../http/fields.js";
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
  if (shared.fileDefault !== undefined) return shared.fileDefault;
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
    if (!headers.lines("set-cookie")?.length && !shared.handlerSetsCookie) return;
    const current = headers.read(field.key) ?? "";
    const closed = privateForm(current);
    if (closed === current || !current.includes(value)) return;
    if (field.key.endsWith("cache-control")) {
      headers.put(field, closed);
    } else {
      // A header such as `Surrogate-Control` has no `private`. Without it, a CDN obeys
      // `Cache-Control`. But a CDN that has a copy would keep the header that it has stored.
      const hasCopy = updatesStoredCopy(req.headers, res.statusCode);
      headers.put(field, hasCopy ? strictPolicy(field.key) : undefined);
    }
    if (debugging) debug(req, "cacheControl", `${field.name} is private: a cookie is set`);
  },
};

/** Closes a policy to shared caches, if the final response still has it and sets a cookie. */
export function keepCookiesPrivate(exchange: Exchange, policy: OwnPolicy): void {
  exchange.onFinalHead(PRIVATE_IF_COOKIE, policy);
}

/** The cache policies among these headers. */
export function policiesIn(fields: readonly Field[]): OwnPolicy[] {
  return fields
    .map(([name, value]) => ({ field: fieldName(name), value: textOf(value) }))
    .filter(({ field, value }) => value !== "" && isPolicyField(field.key));
}
