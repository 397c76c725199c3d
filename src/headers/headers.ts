import type { ServerResponse } from "node:http";
import { headerTable, replaceTable } from "../host/header-table.js";
import {
  type FieldName,
  type HeaderValue,
  isHandOffField,
  type Key,
  textOf,
} from "../http/fields.js";

/** A response's headers, for the built-in filters. It uses Node's own table where it can. */
export class Headers {
  readonly #res: ServerResponse;

  constructor(res: ServerResponse) {
    this.#res = res;
  }

  /** The value as text, with repeated lines joined. */
  get(key: Key): string | undefined {
    const table = headerTable(this.#res);
    return textOf(table ? table[key]?.[1] : this.#res.getHeader(key));
  }

  has(key: Key): boolean {
    return this.get(key) !== undefined;
  }

  /** The array may be Node's own, so do not change it. */
  lines(key: Key): readonly string[] | undefined {
    const table = headerTable(this.#res);
    const value = table ? table[key]?.[1] : this.#res.getHeader(key);
    return value === undefined || Array.isArray(value) ? value : [String(value)];
  }

  /** `undefined` removes the header. A name in lower case keeps the spelling that the header has. */
  set(name: string, value: HeaderValue | undefined): this {
    if (value === undefined) return this.remove(name.toLowerCase() as Key);
    this.#res.setHeader(headerTable(this.#res)?.[name]?.[0] ?? name, value);
    return this;
  }

  /** A faster `set`, for a value that is known to be valid, while the headers are not yet sent. */
  put({ name, key }: FieldName, value: string | string[] | undefined): void {
    const table = headerTable(this.#res);
    if (table && value !== undefined) table[key] = [name, value];
    else if (!table || table[key]) this.set(name, value);
  }

  remove(key: Key): this {
    // After any removal of `Content-Length`, even of one that is not there, Node adds none.
    if (this.has(key)) this.#res.removeHeader(key);
    return this;
  }

  namesWhere(test: (key: string) => boolean): Key[] {
    const table = headerTable(this.#res);
    if (!table) return (this.#res.getHeaderNames?.() ?? []).filter(test) as Key[];
    const keys: Key[] = [];
    for (const key in table) if (test(key)) keys.push(key as Key);
    return keys;
  }

  removeWhere(test: (key: string) => boolean): void {
    const keys = this.namesWhere(test);
    if (keys.length > 0 && headerTable(this.#res)) replaceTable(this.#res, test);
    else for (const key of keys) this.remove(key);
  }

  /** The content coding, in lower case. */
  get coding(): string {
    return this.get("content-encoding")?.toLowerCase() ?? "identity";
  }

  /** The response tells nginx, Apache or the like to send a file in its place. */
  get handsOffFile(): boolean {
    return this.namesWhere(isHandOffField).length > 0;
  }
}
