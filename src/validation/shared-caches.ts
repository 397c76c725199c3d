// Keeping a response that sets a cookie out of shared caches, where the policy is our doing.

import { type Exchange, type FinalRule, Turn } from "../core/exchange.js";
import { privateForm } from "../http/cache-directives.js";
import { fieldName } from "../http/fields.js";

const CACHE_CONTROL = fieldName("Cache-Control");

const CLOSE_IF_COOKIE: FinalRule<string> = {
  source: "cacheControl",
  turn: Turn.amend,
  run({ headers }, ours) {
    if (!headers.read("set-cookie")) return;
    const current = headers.read("cache-control") ?? "";
    const closed = privateForm(current);
    if (closed !== current && current.includes(ours)) headers.put(CACHE_CONTROL, closed);
  },
};

/** Makes this `Cache-Control` private if the final response still has it, and sets a cookie. */
export function keepCookiesPrivate(exchange: Exchange, cacheControl: string): void {
  exchange.onFinalHead(CLOSE_IF_COOKIE, cacheControl);
}
