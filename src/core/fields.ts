import { type ServerResponse, validateHeaderName, validateHeaderValue } from "node:http";
import { show } from "../options/text.js";
import { coded } from "./callbacks.js";
import { type HeaderValue, responseHeaders } from "./headers.js";

export type Field = readonly [name: string, value: HeaderValue];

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

export function checkFields(fields: readonly Field[]): void {
  for (const [name, value] of fields) {
    validateHeaderName(name);
    validateHeaderValue(name, value as string);
  }
}

/** Sets all the fields or, if one is invalid, none. A name that repeats keeps every line. */
export function setFields(res: ServerResponse, fields: readonly Field[]): void {
  checkFields(fields);
  const headers = responseHeaders(res);
  const seen = new Set<string>();
  for (const [name, value] of fields) {
    const key = name.toLowerCase();
    if (seen.has(key)) headers.append(name, value);
    else headers.set(name, value ?? "null");
    seen.add(key);
  }
}

/** Removes every header but those to `keep` and those that belong to the connection. */
export function clearFields(res: ServerResponse, keep: (name: string) => boolean): void {
  for (const name of res.getHeaderNames()) {
    if (name !== "date" && name !== "connection" && !keep(name)) res.removeHeader(name);
  }
}
