import type { ServerResponse } from "node:http";
import { parseSetCookie } from "cookie";
import { append as appendVary, parse as parseVary } from "vary";
import { show } from "../diagnostics/show.js";
import { checkField, streamOf } from "../host/header-fields.js";
import { headerTable, replaceTable } from "../host/header-table.js";
import {
  type FieldName,
  HAND_OFF_FIELDS,
  type HeaderValue,
  linesOf,
  textOf,
} from "../http/fields.js";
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
  return new Headers(res);
}

/** A held head looks sent, so `setHeader` would throw. Its holder can open it for one change. */
interface Holder {
  reopen(change: () => void): void;
}

/** @internal */
export class Headers implements ResponseHeaders {
  readonly #res: ServerResponse;
  readonly #holder: Holder | undefined;

  constructor(res: ServerResponse, holder?: Holder) {
    this.#res = res;
    this.#holder = holder;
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
    // The host keeps the very array that it is given, and `appendHeader` would add to the caller's.
    return this.#change(name, typeof value === "object" ? [...value] : value);
  }

  append(name: string, value: HeaderValue): this {
    checkField([name, value]);
    return this.#change(name, [...linesOf(this.#res.getHeader(name)), ...linesOf(value)]);
  }

  remove(name: string): this {
    // Node notes any removal of `Content-Length`, even of one that is not there, and then adds
    // none.
    return this.has(name) ? this.#change(name, undefined) : this;
  }

  vary(...names: (string | readonly string[])[]): this {
    const merged = appendVary(this.get("vary") ?? "", parseVary(names.join()));
    return merged === "" ? this : this.#change("Vary", merged);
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

  /** For the built-in filters: `get`, without the work of putting the name in lower case. */
  read(key: Lowercase<string>): string | undefined {
    const table = headerTable(this.#res);
    return textOf(table ? table[key]?.[1] : this.#res.getHeader(key));
  }

  /** For the built-in filters: `has`, for a name in lower case. */
  holds(key: Lowercase<string>): boolean {
    const table = headerTable(this.#res);
    return (table ? table[key] : this.#res.getHeader(key)) !== undefined;
  }

  /** For the built-in filters: a header's lines. The array may be the host's own. */
  lines(key: Lowercase<string>): readonly string[] | undefined {
    const table = headerTable(this.#res);
    const value = table ? table[key]?.[1] : this.#res.getHeader(key);
    return value === undefined || Array.isArray(value) ? value : [String(value)];
  }

  /**
   * For the built-in filters: sets a value known to be valid on an open head. `undefined` removes.
   */
  put({ name, key }: FieldName, value: string | string[] | undefined): void {
    const table = headerTable(this.#res);
    if (value === undefined) {
      if (!table || table[key]) this.remove(key);
    } else if (table) {
      table[key] = [name, value];
    } else {
      this.#res.setHeader(name, value);
    }
  }

  /** For the built-in filters: the names, in lower case, that pass `test`. */
  namesWhere(test: (name: string) => boolean): string[] {
    const table = headerTable(this.#res);
    if (!table) return (this.#res.getHeaderNames?.() ?? []).filter(test);
    const names: string[] = [];
    for (const name in table) if (test(name)) names.push(name);
    return names;
  }

  /** For the built-in filters: removes each header whose name, in lower case, passes `test`. */
  removeWhere(test: (name: string) => boolean): void {
    const names = this.namesWhere(test);
    if (names.length > 0 && headerTable(this.#res)) replaceTable(this.#res, test);
    else for (const name of names) this.remove(name);
  }

  /** For the built-in filters: changes a header and keeps its spelling. `undefined` removes it. */
  change(key: string, value: string | undefined): void {
    if (value === undefined) this.remove(key);
    else this.#res.setHeader(headerTable(this.#res)?.[key]?.[0] ?? key, value);
  }

  /** The content coding, in lower case. */
  get coding(): string {
    return this.read("content-encoding")?.toLowerCase() ?? "identity";
  }

  /** The response tells nginx, Apache or the like to send a file in its place. */
  get handsOffFile(): boolean {
    for (const key of HAND_OFF_FIELDS) if (this.holds(key)) return true;
    return false;
  }

  #change(name: string, value: HeaderValue | undefined): this {
    const res = this.#res;
    const change = (): unknown =>
      value === undefined ? res.removeHeader(name) : res.setHeader(name, value);
    if (this.#holder) this.#holder.reopen(change);
    else change();
    return this;
  }

  #cookieLines(): string[] {
    return linesOf(this.#res.getHeader("set-cookie"));
  }
}
