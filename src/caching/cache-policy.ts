// Whose cache policy a response has, which `cacheControl` and the content cache must agree on.

import type { ServerResponse } from "node:http";
import { type Exchange, type FinalRule, Turn } from "../core/exchange.js";
import { debug, debugging } from "../diagnostics/debug.js";
import { privateForm } from "../http/cache-directives.js";
import { type Field, type FieldName, fieldName, isCdnPolicy, textOf } from "../http/fields.js";

export interface PolicyState {
  /** The innermost `cacheControl` with a policy: the route's, which beats the app's. */
  owner: object | undefined;
  /** The `Cache-Control` that one of them set. */
  header: string | undefined;
  /** Whether the `Cache-Control` is a file server's default, where that has been settled. */
  fileDefault: boolean | undefined;
  /** The body is from a store, and the handler set a cookie when it made it. */
  hadCookie: boolean;
}

export function policyState(exchange: Exchange): PolicyState {
  return (
    exchange.recall<PolicyState>(policyState) ??
    exchange.note(policyState, {
      owner: undefined,
      header: undefined,
      fileDefault: undefined,
      hadCookie: false,
    })
  );
}

export const FILE_DEFAULT = "public, max-age=0";

/**
 * `express.static` and `res.sendFile` fill in this value where nobody chose one, right after
 * `Accept-Ranges` and before the file's validators. A handler's own comes before all of them.
 */
export function hasFileDefault(exchange: Exchange): boolean {
  if (exchange.headers.read("cache-control") !== FILE_DEFAULT) return false;
  return policyState(exchange).fileDefault ?? isInFileServerOrder(exchange.res);
}

function isInFileServerOrder(res: ServerResponse): boolean {
  const names = res.getHeaderNames();
  const at = names.indexOf("cache-control");
  const ranges = names.indexOf("accept-ranges");
  return ranges === -1 ? names[at + 1] === "last-modified" : ranges < at;
}

/** A policy header, and the value that is our doing. */
export interface OwnPolicy {
  readonly field: FieldName;
  readonly value: string;
}

const CLOSE_IF_COOKIE: FinalRule<OwnPolicy> = {
  source: "cacheControl",
  turn: Turn.amend,
  run(exchange, { field, value }) {
    const { req, headers } = exchange;
    if (!headers.lines("set-cookie")?.length && !policyState(exchange).hadCookie) return;
    const current = headers.read(field.key) ?? "";
    const closed = privateForm(current);
    if (closed === current || !current.includes(value)) return;
    // Headers such as `Surrogate-Control` have no `private`.
    headers.put(field, field.key.endsWith("cache-control") ? closed : undefined);
    if (debugging) debug(req, "cacheControl", `${field.name} is private: a cookie is set`);
  },
};

/** Closes a policy to shared caches, if the final response still has it and sets a cookie. */
export function keepCookiesPrivate(exchange: Exchange, policy: OwnPolicy): void {
  exchange.onFinalHead(CLOSE_IF_COOKIE, policy);
}

/** The cache policies among headers that we set on the app's behalf. */
export function policiesIn(fields: readonly Field[]): OwnPolicy[] {
  return fields
    .map(([name, value]) => ({ field: fieldName(name), value: textOf(value) ?? "" }))
    .filter(({ field: { key }, value }) => value && (key === "cache-control" || isCdnPolicy(key)));
}
