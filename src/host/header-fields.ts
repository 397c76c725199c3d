// Reading, checking and setting many headers at once.

import { type ServerResponse, validateHeaderName, validateHeaderValue } from "node:http";
import type { ServerHttp2Stream } from "node:http2";
import { show } from "../diagnostics/show.js";
import { copyOf, type Field, type HeaderValue, linesOf } from "../http/fields.js";
import { coded } from "./errors.js";

/** The stream under a response of the HTTP/2 compatibility API. */
export function streamOf(res: ServerResponse): ServerHttp2Stream | undefined {
  const { stream } = res as { stream?: ServerHttp2Stream };
  return typeof stream?.respond === "function" ? stream : undefined;
}

/** The headers that `res` has now, with their names as they were written where the host knows. */
export function currentFields(res: ServerResponse): Field[] {
  const names = (res as { getRawHeaderNames?(): string[] }).getRawHeaderNames?.();
  return (names ?? res.getHeaderNames()).map((name) => [
    name,
    copyOf(res.getHeader(name) as HeaderValue),
  ]);
}

/** The pairs in any form that `writeHead` takes: an object, a flat array, or an array of pairs. */
export function fieldsOf(headers: object): Field[] {
  if (!Array.isArray(headers)) return Object.entries(headers);
  if (Array.isArray(headers[0])) return headers;
  if (headers.length % 2 !== 0) {
    const error = new TypeError(`Headers must come in pairs of name and value: ${show(headers)}`);
    throw coded(error, "ERR_INVALID_ARG_VALUE");
  }
  return headers.flatMap((name, at): Field[] => (at % 2 === 0 ? [[name, headers[at + 1]]] : []));
}

export function checkField([name, value]: Field): void {
  validateHeaderName(name);
  validateHeaderValue(name, value as string);
}

/** Sets all the fields or, if the host rejects one, none. A name that repeats keeps every line. */
export function setFields(res: ServerResponse, fields: readonly Field[]): void {
  const before = new Map<string, Field>();
  try {
    for (const [name, value] of fields) {
      if (name === "") continue;
      // HTTP/2 accepts a bad name or a line break here, and only fails as it sends them.
      if (streamOf(res) && !name.startsWith(":")) {
        checkField([name, /[\0\r\n]/.test(String(value)) ? value : ""]);
      }
      const key = String(name).toLowerCase();
      const old = res.getHeader(name);
      res.setHeader(name, before.has(key) ? [...linesOf(old), ...linesOf(value)] : copyOf(value));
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

/** Notes the headers, less those in `except`. The function that it gives puts just those back. */
export function saveFields(res: ServerResponse, except: readonly string[] = []): () => void {
  const saved = currentFields(res).filter(([name]) => !except.includes(name.toLowerCase()));
  return () => {
    clearFields(res);
    setFields(res, saved);
  };
}

/** The headers in a plain object from a user's callback, less those that are `undefined`. */
export function plainFields(headers: unknown, callback: string): Field[] {
  const hasGet = typeof (headers as { get?: unknown } | undefined)?.get === "function";
  if (typeof headers !== "object" || headers === null || hasGet || Symbol.iterator in headers) {
    throw new TypeError(`${callback} returned the headers ${show(headers)}. Use a plain object.`);
  }
  return Object.entries(headers).filter(([, value]) => value !== undefined);
}
