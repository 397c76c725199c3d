import { type ServerResponse, validateHeaderName, validateHeaderValue } from "node:http";
import { parseSetCookie } from "cookie";
import { append as appendVary, parse as parseVary } from "vary";
import { TOKEN } from "../options/reader.js";
import { show } from "../options/text.js";
import { type CookieAttributes, type ResponseCookie, withCookie } from "./set-cookie.js";

export type HeaderValue = string | number | readonly string[];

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
 * The headers of a response, through the abstraction that every filter uses.
 *
 * @example
 * responseHeaders(res).contentType("text/csv").vary("Accept").setCookie("theme", "dark");
 */
export function responseHeaders(res: ServerResponse): ResponseHeaders {
  return new Headers(res);
}

export class Headers implements ResponseHeaders {
  readonly #res: ServerResponse;

  constructor(res: ServerResponse) {
    this.#res = res;
  }

  get(name: string): string | undefined {
    return textOf(this.#res.getHeader(name));
  }

  has(name: string): boolean {
    return this.#res.hasHeader(name);
  }

  set(name: string, value: HeaderValue): this {
    // HTTP/1 makes these checks itself, and HTTP/2 does not.
    if ("stream" in this.#res) {
      validateHeaderName(name);
      validateHeaderValue(name, value as string);
    }
    // Node keeps an array, and `appendHeader` would later add to the caller's.
    this.#res.setHeader(name, typeof value === "object" ? [...value] : value);
    return this;
  }

  append(name: string, value: HeaderValue): this {
    validateHeaderValue(name, value as string);
    return this.set(name, [...linesOf(this.#res.getHeader(name)), ...linesOf(value)]);
  }

  remove(name: string): this {
    // Removing a framing header that is not there would stop Node from adding its own.
    if (this.#res.hasHeader(name)) this.#res.removeHeader(name);
    return this;
  }

  vary(...names: (string | readonly string[])[]): this {
    const merged = appendVary(this.get("vary") ?? "", parseVary(names.join()));
    return merged === "" ? this : this.set("Vary", merged);
  }

  cookies(): ResponseCookie[] {
    return this.#cookieLines().map((line) => parseSetCookie(line) as ResponseCookie);
  }

  setCookie(name: string, value: string, attributes?: CookieAttributes): this {
    return this.set("Set-Cookie", withCookie(this.#cookieLines(), name, value, attributes));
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

  #cookieLines(): string[] {
    return linesOf(this.#res.getHeader("set-cookie"));
  }
}

export function textOf(value: unknown): string | undefined {
  if (value === undefined || typeof value === "string") return value;
  return Array.isArray(value) ? value.join(", ") : String(value);
}

export function codingOf(headers: ResponseHeaders): string {
  return headers.get("content-encoding")?.toLowerCase() ?? "identity";
}

/** A header value as the lines that it puts on the wire. */
export function linesOf(value: unknown): string[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? value.map(String) : [String(value)];
}
