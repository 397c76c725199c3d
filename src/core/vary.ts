import { parse } from "vary";
import type { Headers } from "../headers/headers.js";
import { isCompressionMounted } from "../host/compression.js";
import { type Exchange, FinalStep } from "./exchange.js";

declare module "./exchange.js" {
  interface Shared {
    /** A filter is going to key on the final `Vary`. See `varyHeadersOn`. */
    keysOnVary?: true;
  }
}

/** The names in a `Vary`, in lower case. A space separates them too, in case a comma is missing. */
export function varyNames(vary: string | undefined): string[] {
  return vary?.toLowerCase().match(/[^\s,]+/g) ?? [];
}

/** The names that are in `Vary` by now, and those that a `cacheControl` is going to add. */
export function varySoFar({ headers, policy }: Exchange): string[] {
  const names = varyNames(headers.get("vary"));
  return policy ? [...names, ...policy.policies.flatMap(({ vary }) => varyNames(vary))] : names;
}

/** Unlike the `vary` package, this does not throw if the handler's value is invalid. */
export function addVary(headers: Headers, names: string): void {
  const vary = headers.get("vary");
  if (!vary) {
    headers.set("Vary", names);
    return;
  }
  const known = parse(vary.toLowerCase());
  const added = parse(names).filter((name) => !known.includes(name.toLowerCase()));
  headers.set("Vary", [...known, ...added].includes("*") ? "*" : [vary, ...added].join(", "));
}

/**
 * `compression` adds `Accept-Encoding` to `Vary` by the content type, and a 304 may have none. Any
 * `Vary` on that 304 replaces the stored one, so a filter that puts one there calls this.
 */
export function keepCompressionVary({ res, headers }: Exchange): void {
  const compressionCannotTell = res.statusCode === 304 && !headers.has("content-type");
  if (compressionCannotTell && isCompressionMounted(res)) addVary(headers, "Accept-Encoding");
}

/**
 * Adds names that the response's headers depend on, but its body does not, such as `Origin` for
 * CORS. A filter that stores bodies keeps one for each value of every name in the final `Vary`, so
 * these names are added only after it has looked.
 */
export function varyHeadersOn(exchange: Exchange, names: string): void {
  keepCompressionVary(exchange);
  const { headers, shared } = exchange;
  if (!shared.keysOnVary) addVary(headers, names);
  else exchange.onFinalHead("Vary", FinalStep.useResult, (last) => addVary(headers, last), names);
}
