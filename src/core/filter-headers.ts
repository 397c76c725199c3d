import type { ServerResponse } from "node:http";
import { Headers, textOf } from "./headers.js";
import { type HeaderTable, headerTable } from "./node-internals.js";

/** A header name that is known to be valid, with its lower case worked out ahead. */
export interface FieldName {
  readonly name: string;
  readonly key: string;
}

export function fieldName(name: string): FieldName {
  return { name, key: name.toLowerCase() };
}

/**
 * The header abstraction as the built-in filters have it. They read by names in lower case, and
 * `put` values that were checked at start-up, so Node need not do that work on every request.
 */
export class FilterHeaders extends Headers {
  readonly #res: ServerResponse;
  #found: HeaderTable | undefined;

  constructor(res: ServerResponse) {
    super(res);
    this.#res = res;
  }

  override get(key: string): string | undefined {
    const table = this.#table();
    return table ? textOf(table[key]?.[1]) : super.get(key);
  }

  override has(key: string): boolean {
    const table = this.#table();
    return table ? table[key] !== undefined : super.has(key);
  }

  /** Like `set` without its checks, for a head that has not gone out. `undefined` removes. */
  put({ name, key }: FieldName, value: string | string[] | undefined): void {
    const table = this.#table();
    if (value === undefined) {
      if (this.has(key)) this.remove(key);
    } else if (table) {
      table[key] = [name, value];
    } else {
      this.#res.setHeader(name, value);
    }
  }

  #table(): HeaderTable | undefined {
    this.#found ??= headerTable(this.#res);
    return this.#found;
  }
}
