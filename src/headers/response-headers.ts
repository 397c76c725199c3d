// The header helpers that users get. They check whatever they are given.

import type { ServerResponse } from "node:http";
import { parseSetCookie } from "cookie";
import { append as appendVary, parse as parseVary } from "vary";
import { show } from "../diagnostics/show.js";
import { checkField, streamOf } from "../host/header-fields.js";
import { copyOf, type HeaderValue, linesOf, textOf } from "../http/fields.js";
import { TOKEN } from "../options/reader.js";
import { type CookieAttributes, type ResponseCookie, withCookie } from "./set-cookie.js";

/** A response's headers. Names are case-insensitive, and setters chain. */
export interface ResponseHeaders {
  /** The value as text, with repeated lines joined by `", "`. For cookies, use `cookies()`. */
  get(name: string): string | undefined;
  has(name: string): boolean;
  set(name: string, value: HeaderValue): this;
  /** Adds lines after those that the header has. */
  append(name: string, value: HeaderValue): this;
  remove(name: string): this;
  /** Merges request header names into `Vary`. */
  vary(...names: (string | readonly string[])[]): this;
  /** The cookies that the response sets so far, in order. */
  cookies(): ResponseCookie[];
  /** Sets a cookie, in place of an earlier one with the same name, domain and path. */
  setCookie(name: string, value: string, attributes?: CookieAttributes): this;
  /** Tells the browser to delete a cookie. Give the `domain` and `path` that it was set with. */
  discardCookie(name: string, attributes?: CookieAttributes): this;
  /** Sets `Content-Type`. A `text/*` type without a charset gets UTF-8. */
  contentType(type: string, charset?: string): this;
}

/**
 * Gives helpers for reading and changing a response's headers and cookies.
 *
 * @example
 * responseHeaders(res).contentType("text/csv").vary("Accept").setCookie("theme", "dark");
 */
export function responseHeaders(res: ServerResponse): ResponseHeaders {
  return new HeaderHelpers(res, (change) => change());
}

/** @internal */
export class HeaderHelpers implements ResponseHeaders {
  readonly #res: ServerResponse;
  /** Makes a change. Headers that a `filter` keeps back look sent, and must be opened for it. */
  readonly #apply: (change: () => void) => void;

  constructor(res: ServerResponse, apply: (change: () => void) => void) {
    this.#res = res;
    this.#apply = apply;
  }

  get(name: string): string | undefined {
    return textOf(this.#res.getHeader(name));
  }

  has(name: string): boolean {
    return this.#res.getHeader(name) !== undefined;
  }

  set(name: string, value: HeaderValue): this {
    // On HTTP/1, `setHeader` checks the name and value itself. On HTTP/2 it does not.
    if (value === undefined || streamOf(this.#res)) checkField([name, value]);
    this.#apply(() => this.#res.setHeader(name, copyOf(value)));
    return this;
  }

  append(name: string, value: HeaderValue): this {
    checkField([name, value]);
    return this.set(name, [...this.#lines(name), ...linesOf(value)]);
  }

  remove(name: string): this {
    // After any removal of `Content-Length`, even of one that is not there, Node adds none.
    if (this.has(name)) this.#apply(() => this.#res.removeHeader(name));
    return this;
  }

  vary(...names: (string | readonly string[])[]): this {
    const merged = appendVary(this.get("vary") ?? "", parseVary(names.join()));
    return merged === "" ? this : this.set("Vary", merged);
  }

  cookies(): ResponseCookie[] {
    return this.#lines("set-cookie").map((line) => parseSetCookie(line) as ResponseCookie);
  }

  setCookie(name: string, value: string, attributes?: CookieAttributes): this {
    return this.set("Set-Cookie", withCookie(this.#lines("set-cookie"), name, value, attributes));
  }

  discardCookie(name: string, attributes?: CookieAttributes): this {
    return this.setCookie(name, "", { ...attributes, maxAge: 0, expires: new Date(0) });
  }

  contentType(type: string, charset?: string): this {
    const parts = /^([^/]+)\/([^;]+)/.exec(type)?.slice(1);
    if (!parts?.every((part) => TOKEN.test(part.trim()))) {
      throw new TypeError(`${show(type)} is not a media type such as "text/html"`);
    }
    if (charset !== undefined && !TOKEN.test(charset)) {
      throw new TypeError(`${show(charset)} is not a charset such as "utf-8"`);
    }
    const bare = type.replace(/;\s*charset=[^;]*/i, "");
    const chosen = charset ?? (bare === type && /^text\//i.test(type) ? "utf-8" : undefined);
    return this.set("Content-Type", chosen ? `${bare}; charset=${chosen}` : type);
  }

  #lines(name: string): string[] {
    return linesOf(this.#res.getHeader(name));
  }
}
