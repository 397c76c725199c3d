// Under which key an entry is stored, and which requests it may serve.

import { hash } from "node:crypto";
import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import type { Exchange } from "../../core/exchange.js";
import { varyNames, varySoFar } from "../../core/vary.js";
import { isCompressionMounted } from "../../host/compression.js";
import { forwardedHost } from "../../host/express.js";
import { requestBodyOf } from "../../host/host.js";
import { isHtml } from "../../http/fields.js";
import { memo } from "../../http/memo.js";
import { authorityOf, originalUrl } from "../../http/request.js";
import type { Resource } from "../../validation/resource.js";
import type { Readers } from "./audience.js";
import { type Entry, LIFETIME_PREFIX } from "./entry.js";
import type { Generation } from "./generations.js";

const sha256 = (text: string): string => hash("sha256", text, "base64url");
const sha256OfKey = memo(sha256);
const lifetimeKey = memo((text: string) => LIFETIME_PREFIX + sha256(text));

// Keys are part of the stored format. They are digests so that a store never sees a URL's query or
// a credential named by `Vary`.
export function digest(parts: readonly unknown[]): string {
  return sha256(JSON.stringify(parts));
}

/** The host, the URL, what else selects the content, and a forwarded host that differs. */
function addressOf(req: IncomingMessage, selector: unknown): string {
  const parts = [authorityOf(req), originalUrl(req), selector];
  const forwarded = forwardedHost(req);
  if (forwarded !== undefined && forwarded !== parts[0]) parts.push(forwarded);
  return JSON.stringify(parts);
}

/** A reason to skip the cache, if the handler could read something that is not in the key. */
export function whyUncacheable(exchange: Exchange): string | undefined {
  const { req } = exchange;
  if (requestBodyOf(exchange) === "some") return "the request has a body";
  const host = req.headers[":authority"] === undefined ? undefined : req.headers.host;
  const twoNames = host !== undefined && host.toLowerCase() !== authorityOf(req);
  return twoNames ? "Host and :authority differ" : undefined;
}

/**
 * Under the global scope, many URLs have one key, but an entry's headers are one URL's. So the
 * entry varies on this name, as if it were a request header. No request can have it.
 */
export const ADDRESS = ":address";

/**
 * The value of `ADDRESS` where `validators` returns the headers, so that an entry is only bytes.
 */
export const ANY_ADDRESS = "*";

export function variantOf(vary: readonly string[], headers: IncomingHttpHeaders): string {
  if (vary.length === 0) return "";
  const pairs = vary.map((name) => [name, Object.hasOwn(headers, name) ? headers[name] : null]);
  return sha256OfKey(JSON.stringify(pairs));
}

/** `cacheControl` gives a page no lifetime if this header asks for an asset. */
export const FETCH_DEST = "sec-fetch-dest";

/** What `validators` returned, if it has an ETag. */
export type Tagged = Resource & { readonly etag: string };

/** What a cache without `validators` knows of a request. */
export interface Lifetime {
  readonly readers: Readers;
  readonly generation: Generation;
  readonly ttlSeconds: number;
}

export function selectByTag(
  exchange: Exchange,
  scope: "url" | "global",
  { etag, fields }: Tagged,
): Selection {
  const { req } = exchange;
  if (scope === "url") {
    return new Selection(exchange, sha256OfKey(addressOf(req, etag)), req.headers, etag);
  }
  const hasType = fields?.some(([name]) => name.toLowerCase() === "content-type");
  const headers = { ...req.headers, [ADDRESS]: hasType ? ANY_ADDRESS : addressOf(req, etag) };
  return new Selection(exchange, sha256OfKey(JSON.stringify([etag])), headers, etag);
}

export function selectByLifetime(exchange: Exchange, lifetime: Lifetime): Selection {
  const { req, headers } = exchange;
  // An earlier `conditional` may have set the current ETag. An older body must not go out under it.
  const etag = headers.get("etag");
  const selector = etag === undefined ? lifetime.readers : [lifetime.readers, etag];
  return new Selection(exchange, lifetimeKey(addressOf(req, selector)), req.headers, lifetime);
}

/** The cache key of one request, and the tests that an entry must pass to serve it. */
export class Selection {
  readonly exchange: Exchange;
  /** The key of the first entry that is stored for it. */
  readonly key: string;
  /** The request's headers, and under the global scope its address. */
  readonly headers: IncomingHttpHeaders;
  /** It has one of these two: the ETag from `validators`, or a lifetime. */
  readonly etag: string | undefined;
  readonly lifetime: Lifetime | undefined;
  readonly usesStore: boolean;
  /** The names that its response is already known to vary on. */
  readonly #knownVary: readonly string[];

  constructor(
    exchange: Exchange,
    key: string,
    headers: IncomingHttpHeaders,
    version: string | Lifetime,
  ) {
    this.exchange = exchange;
    this.key = key;
    this.headers = headers;
    this.etag = typeof version === "string" ? version : undefined;
    this.lifetime = typeof version === "string" ? undefined : version;
    this.usesStore = this.lifetime?.generation.isStored ?? true;
    this.#knownVary = varySoFar(exchange);
  }

  /** How much longer an entry may serve. `undefined` with `validators`, where it never expires. */
  secondsLeft({ generation, madeAt = 0 }: Entry): number | undefined {
    const { lifetime } = this;
    if (!lifetime) return undefined;
    const age = (Date.now() - madeAt) / 1000;
    // An entry from the future was made under another clock, so its real age is unknown.
    if (generation !== lifetime.generation.id || age < 0) return 0;
    return Math.max(0, Math.ceil(lifetime.ttlSeconds - age));
  }

  /** Whether the entry is current, and varies on all that this response is known to depend on. */
  isCoveredBy(entry: Entry): boolean {
    if (this.secondsLeft(entry) === 0) return false;
    const hasNames = this.#knownVary.every((name) => entry.vary.includes(name));
    return hasNames && !mayBeForOtherUrl(entry, this.headers[ADDRESS]) && !mayHaveLostPolicy(entry);
  }

  /** Whether the entry was made for a request with the same values of the headers that matter. */
  isVariantOf(entry: Entry): boolean {
    return entry.variant === variantOf(entry.vary, this.headers) && this.#meets(entry);
  }

  /** Where to look next, if the entry that was stored first is for another variant. */
  keyBeside(first: Entry): string {
    const key = `${first.key}.${variantOf(first.vary, this.headers)}`;
    return this.#meets(first) ? key : `${key}.${digest(this.#stateOfGiven(first))}`;
  }

  /** Whether the headers that the handler relied on are now as they were when it made the entry. */
  #meets(entry: Entry): boolean {
    return (
      !entry.given || this.#stateOfGiven(entry).every((now, at) => now === entry.given?.[at]?.[1])
    );
  }

  #stateOfGiven({ given = [] }: Entry): (string | boolean)[] {
    return given.map(([name, then]) => {
      const lines = this.exchange.headers.lines(name as Lowercase<string>);
      return typeof then === "boolean" ? lines !== undefined : digest(lines ?? []);
    });
  }
}

/**
 * Under the global scope, an entry that does not vary on the address may have been stored for
 * another URL. Other URLs may use it only if it stores no header but `Content-Type` and
 * `Content-Encoding`, and `validators` has returned no type for them.
 */
function mayBeForOtherUrl({ vary, headers }: Entry, address: unknown): boolean {
  if (address === undefined || vary.includes(ADDRESS)) return false;
  const isOnlyBytes = headers.every(([name]) => /^content-(?:type|encoding)$/i.test(name));
  return address === ANY_ADDRESS || !isOnlyBytes;
}

/**
 * Whether the entry is a page that got no lifetime, perhaps only because it was asked
 * for as an asset.
 */
function mayHaveLostPolicy({ vary, headers, policy }: Entry): boolean {
  if (policy?.route !== null || vary.includes(FETCH_DEST)) return false;
  return headers.some(([name, [value]]) => /^content-type$/i.test(name) && isHtml(value));
}

/**
 * The request headers that select a body: those in `own`, which the body came with, and those that
 * earlier middleware has added to the final `Vary`. An `Accept-Encoding` from an earlier
 * `compression` does not count, since that compresses each hit afresh.
 */
export function selectorsOf({ res, headers }: Exchange, own: readonly string[]): string[] {
  const outer = varyNames(headers.get("vary")).filter(
    (name) => name !== "accept-encoding" || !isCompressionMounted(res),
  );
  return [...new Set([...own, ...outer])].sort();
}
