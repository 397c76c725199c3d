// What the content cache must know of a response's `Vary` that the header itself does not show.

import { type Exchange, type FinalRule, Turn } from "../core/exchange.js";
import type { Headers } from "../headers/headers.js";
import { fieldName } from "../http/fields.js";
import { mergeVary, varyNames } from "../http/vary.js";

const VARY = fieldName("Vary");
const PROMISED = {};

/** Says, before the handler runs, that the response will vary on these names. */
export function promiseVary(exchange: Exchange, names: readonly string[]): void {
  exchange.note(PROMISED, [...(exchange.recall<string[]>(PROMISED) ?? []), ...names]);
}

/** The names that are in `Vary` by now, or have been promised. */
export function varySoFar(exchange: Exchange): readonly string[] {
  const promised = exchange.recall<string[]>(PROMISED) ?? [];
  const vary = exchange.headers.read("vary");
  return vary === undefined ? promised : [...varyNames(vary), ...promised];
}

export function addVary(headers: Headers, names: string): void {
  headers.put(VARY, mergeVary(headers.read("vary"), names));
}

const ADD_LAST: FinalRule<string> = {
  source: "Vary",
  turn: Turn.review,
  run: ({ headers }, names) => addVary(headers, names),
};

/** Marks the point past which the body is settled: the cache has stored it, or supplied it. */
export function settleBody(exchange: Exchange): void {
  exchange.claim(ADD_LAST);
}

/**
 * Adds names that select only headers. Past the cache they go on last of all, so that the cache can
 * tell whether anyone else has named them.
 */
export function varyHeadersOn(exchange: Exchange, names: string): void {
  if (exchange.recall(ADD_LAST)) exchange.onFinalHead(ADD_LAST, names);
  else addVary(exchange.headers, names);
}
