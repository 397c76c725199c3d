// Which requests an entry may serve.

import type { IncomingHttpHeaders } from "node:http";
import type { Exchange } from "../../core/exchange.js";
import { varyNames, varySoFar } from "../../core/vary.js";
import { isCompressionMounted } from "../../host/compression.js";
import { isHtml } from "../../http/fields.js";
import type { Entry } from "./entry.js";
import { ADDRESS, ANY_ADDRESS, digest, variantOf } from "./keys.js";

/** `cacheControl` gives a page no lifetime if this header asks for an asset. */
export const DESTINATION = "sec-fetch-dest";

/** One request, as it stands before the handler. */
export class Selection {
  readonly exchange: Exchange;
  /** The request's headers, and under the global scope its address. */
  readonly headers: IncomingHttpHeaders;
  /** The names that its response is already known to vary on. */
  readonly #promised: readonly string[];

  constructor(exchange: Exchange, headers: IncomingHttpHeaders) {
    this.headers = headers;
    this.exchange = exchange;
    this.#promised = varySoFar(exchange);
  }

  /** Whether the entry varies on everything that this response is known to depend on. */
  isCoveredBy(entry: Entry): boolean {
    const hasNames = this.#promised.every((name) => entry.vary.includes(name));
    return hasNames && !mayBeAnothers(entry, this.headers[ADDRESS]) && !mayHaveLostPolicy(entry);
  }

  suits(entry: Entry): boolean {
    const variant = variantOf(entry.vary, this.headers);
    return entry.variant === variant && this.isCoveredBy(entry) && this.#meets(entry);
  }

  /** Where to look next, if the entry that was stored first is another request's. */
  keyBeside(first: Entry): string {
    const key = `${first.key}.${variantOf(first.vary, this.headers)}`;
    return this.#meets(first) ? key : `${key}.${digest(this.#given(first))}`;
  }

  /** Whether the headers that the handler relied on are now as they were when it made the entry. */
  #meets(entry: Entry): boolean {
    return !entry.given || this.#given(entry).every((now, at) => now === entry.given?.[at]?.[1]);
  }

  #given({ given = [] }: Entry): (string | boolean)[] {
    return given.map(([name, then]) => {
      const lines = this.exchange.headers.lines(name as Lowercase<string>);
      return typeof then === "boolean" ? lines !== undefined : digest(lines ?? []);
    });
  }
}

/**
 * Under the global scope, an entry that does not vary on the address may be another URL's. It can
 * serve only if it is nothing but typed bytes, and this URL has not been given a type of its own.
 */
function mayBeAnothers({ vary, headers }: Entry, address: unknown): boolean {
  if (address === undefined || vary.includes(ADDRESS)) return false;
  const isOnlyBytes = headers.every(([name]) => /^content-(?:type|encoding)$/i.test(name));
  return address === ANY_ADDRESS || !isOnlyBytes;
}

/** A page that a route's policy was held back from may have been asked for as an asset. */
function mayHaveLostPolicy({ vary, headers, policy }: Entry): boolean {
  if (policy?.route !== null || vary.includes(DESTINATION)) return false;
  return headers.some(([name, [value]]) => /^content-type$/i.test(name) && isHtml(value));
}

/**
 * The request headers that select a body: those in `own`, which the body came with, and those that
 * earlier middleware has added to the final `Vary`. An `Accept-Encoding` from an earlier
 * `compression` does not count, since that compresses each hit afresh.
 */
export function selectorsOf({ res, headers }: Exchange, own: readonly string[]): string[] {
  const outer = varyNames(headers.read("vary")).filter(
    (name) => name !== "accept-encoding" || !isCompressionMounted(res),
  );
  return [...new Set([...own, ...outer])].sort();
}
