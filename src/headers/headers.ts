import type { ServerResponse } from "node:http";
import { headerTable, replaceTable } from "../host/header-table.js";
import { type HeaderValue, isHandOffField, type Key, keyOf, textOf } from "../http/fields.js";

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

  /**
   * Sets a value that is known to be valid, on headers that are not yet sent. `undefined` removes
   * the header. A name in lower case keeps the spelling that the header has.
   */
  set(name: string, value: HeaderValue | undefined): this {
    const key = keyOf(name);
    if (value === undefined) return this.remove(key);
    const table = headerTable(this.#res);
    if (!table) this.#res.setHeader(name, value);
    else table[key] = [name === key ? (table[key]?.[0] ?? name) : name, value];
    return this;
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
