// Where a host keeps a response's headers, and putting many there at once.

import {
  OutgoingMessage,
  ServerResponse,
  validateHeaderName,
  validateHeaderValue,
} from "node:http";
import { show } from "../diagnostics/show.js";
import { type Field, type HeaderValue, linesOf } from "../http/fields.js";
import { streamOf } from "./connection.js";
import { coded } from "./errors.js";
import { wrapMethods } from "./members.js";
import type { Members, Transport } from "./types.js";

/**
 * Node's private table: on HTTP/1 it keeps headers as `[name, value]` under the name in lower case.
 */
type HeaderTable = Record<string, [name: string, value: unknown] | undefined>;

type WithTable = Record<symbol, HeaderTable | null>;

const { setHeader } = OutgoingMessage.prototype;
const TABLE = findHeaderTable();

/**
 * Using the table directly, in place of `setHeader` and `getHeader`, was measured to save a third
 * of what the filters cost. Its symbol is found by setting a header and looking for it. So on a
 * host that keeps headers in another way, nothing is found and the methods are used.
 */
function findHeaderTable(): symbol | undefined {
  const probe = new OutgoingMessage().setHeader("Probe", "1") as unknown as WithTable;
  return Object.getOwnPropertySymbols(probe).find((symbol) => {
    const entry = probe[symbol]?.probe;
    return Array.isArray(entry) && entry.join() === "Probe,1";
  });
}

/** The live table, if there is one yet and nobody has wrapped `setHeader` to watch it. */
export function headerTable(res: ServerResponse): HeaderTable | undefined {
  if (!TABLE || res.setHeader !== setHeader) return undefined;
  return (res as unknown as WithTable)[TABLE] ?? undefined;
}

export function isTableOf(res: ServerResponse, fields: unknown): boolean {
  return TABLE !== undefined && fields !== null && fields === (res as unknown as WithTable)[TABLE];
}

/**
 * An object that inherits nothing, like `Object.create(null)`,
 * but that V8 does not make a hash map.
 */
class Table {}
Object.setPrototypeOf(Table.prototype, null);
Reflect.deleteProperty(Table.prototype, "constructor");

/**
 * Node's table is a hash map, which is rebuilt as it grows and sorted whenever it is walked. The
 * filters add half a dozen headers, so it pays to move the headers to an object that needs neither.
 */
export function replaceTable(res: ServerResponse): void {
  const old = TABLE && (res as unknown as WithTable)[TABLE];
  if (!TABLE || old === undefined) return;
  const table = new Table() as HeaderTable;
  for (const key in old) table[key] = old[key];
  (res as unknown as WithTable)[TABLE] = table;
}

const HEADER_METHODS = ["setHeader", "getHeader", "removeHeader"];

/**
 * Takes other middleware's wrappers off the header methods, until the returned function is called.
 * The final rules run without them: Next.js, for one, puts its own cookies back into every
 * `Set-Cookie` that is set. It returns `undefined` if there are no wrappers.
 */
export function liftHeaderWrappers({ res, kind }: Transport): (() => void) | undefined {
  if (kind === "stub") return undefined;
  const original = kind === "http1" ? ServerResponse.prototype : Object.getPrototypeOf(res);
  const isPlain =
    res.setHeader === original.setHeader &&
    res.getHeader === original.getHeader &&
    res.removeHeader === original.removeHeader;
  if (isPlain) return undefined;
  const methodsOf = (target: object): Members =>
    Object.fromEntries(HEADER_METHODS.map((name) => [name, (target as Members)[name]]));
  const wrappers = methodsOf(res);
  Object.assign(res, methodsOf(original));
  return () => void Object.assign(res, wrappers);
}

/** The headers that `res` has now, with their names as they were written where the host knows. */
export function currentFields(res: ServerResponse): Field[] {
  const names = (res as { getRawHeaderNames?(): string[] }).getRawHeaderNames?.();
  return (names ?? res.getHeaderNames()).map((name) => {
    const value = res.getHeader(name) as HeaderValue;
    return [name, Array.isArray(value) ? [...value] : value];
  });
}

/** The pairs in any form that `writeHead` takes: an object, a flat array, or an array of pairs. */
export function fieldsOf(given: object): Field[] {
  if (!Array.isArray(given)) return Object.entries(given);
  if (Array.isArray(given[0])) return given;
  if (given.length % 2 !== 0) {
    const error = new TypeError(`Headers must come in pairs of name and value: ${show(given)}`);
    throw coded(error, "ERR_INVALID_ARG_VALUE");
  }
  return given.flatMap((name, at): Field[] => (at % 2 === 0 ? [[name, given[at + 1]]] : []));
}

export function checkField([name, value]: Field): void {
  validateHeaderName(name);
  validateHeaderValue(name, value as string);
}

/** Sets all the fields or, if the host refuses one, none. A name that repeats keeps every line. */
export function setFields(res: ServerResponse, fields: readonly Field[]): void {
  const before = new Map<string, Field>();
  try {
    for (const [name, value] of fields) {
      if (name === "") continue;
      // HTTP/2 accepts a bad name or a line break here,
      // and later breaks the stream or drops the header.
      if (streamOf(res) && !name.startsWith(":")) {
        checkField([name, /[\0\r\n]/.test(String(value)) ? value : ""]);
      }
      const key = String(name).toLowerCase();
      const old = res.getHeader(name);
      // The host keeps the very array that it is given,
      // and `appendHeader` would add to the caller's.
      const own = Array.isArray(value) ? [...value] : value;
      res.setHeader(name, before.has(key) ? [...linesOf(old), ...linesOf(value)] : own);
      if (!before.has(key)) before.set(key, [name, old as string]);
    }
  } catch (error) {
    for (const [name, old] of before.values()) {
      if (old === undefined) res.removeHeader(name);
      else res.setHeader(name, old);
    }
    throw error;
  }
}

/** Removes every header but those to `keep` and those that belong to the connection. */
export function clearFields(res: ServerResponse, keep?: (name: string) => boolean): void {
  for (const name of res.getHeaderNames()) {
    if (name !== "date" && name !== "connection" && !keep?.(name)) res.removeHeader(name);
  }
}

/** The headers in a plain object from a user's callback, less those that are `undefined`. */
export function plainFields(given: unknown, callback: string): Field[] {
  const hasGet = typeof (given as { get?: unknown } | undefined)?.get === "function";
  if (typeof given !== "object" || given === null || hasGet || Symbol.iterator in given) {
    throw new TypeError(`${callback} gave the headers ${show(given)}. Use a plain object.`);
  }
  return Object.entries(given).filter(([, value]) => value !== undefined);
}

type Access = "read" | "set" | "append" | "remove";

const ACCESSES: Record<string, Access> = {
  getHeader: "read",
  hasHeader: "read",
  setHeader: "set",
  removeHeader: "remove",
  appendHeader: "append",
};

/**
 * Tells `listener` of each use of a header, before it happens. The returned function stops that.
 */
export function watchHeaders(
  res: ServerResponse,
  listener: (name: string, access: Access) => unknown,
): () => void {
  let watching = true;
  // The host's `appendHeader` may call `setHeader`, and the listener may use headers itself.
  let inside = false;
  wrapMethods(res, Object.keys(ACCESSES), (original, method) => (...args) => {
    if (!watching || inside) return original(...args);
    inside = true;
    try {
      listener(String(args[0]).toLowerCase(), ACCESSES[method] as Access);
      return original(...args);
    } finally {
      inside = false;
    }
  });
  return () => {
    watching = false;
  };
}
