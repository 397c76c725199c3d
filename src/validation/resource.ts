// Reads the result of `validators`, and sets the headers that it contains.

import type { OutgoingHttpHeaders } from "node:http";
import { types } from "node:util";
import { isPolicyHeader } from "../cache-policy/fields.js";
import { policyOf } from "../cache-policy/record.js";
import type { Exchange } from "../core/exchange.js";
import { onHead } from "../core/stage.js";
import type { MaybePromise } from "../core/types.js";
import { addVary } from "../core/vary.js";
import { show } from "../diagnostics/show.js";
import { checkField, plainFields } from "../host/header-fields.js";
import { copyOf, type Field, keyOf, linesOf, textOf } from "../http/fields.js";
import { type Version, versionFrom } from "./verdict.js";

/** The current version of a resource. */
export interface Validators {
  /**
   * A name for this version, such as `"ann-7"` or `7`. It is put in quotes for you. It must name
   * all that the response differs by, such as the user and the language, as well as the revision.
   */
  etag?: string | number | null | undefined;
  /**
   * A `Date`, milliseconds since 1970, or a date string. A date cannot name a user, so give an
   * `etag` too if the data differs by user.
   */
  lastModified?: Date | number | string | null | undefined;
  /**
   * Headers that the handler would set, such as `Vary` and `Cache-Control`. They go on the 200, and
   * also on a 304 or a cache hit that skips the handler.
   */
  headers?: OutgoingHttpHeaders | undefined;
}

/** `null` means that the resource does not exist, and `undefined` that its version is unknown. */
export type ValidatorsCallback<Req> = (req: Req) => MaybePromise<Validators | null | undefined>;

/**
 * What `validators` gave, as header values.
 *
 * @internal
 */
export interface Resource extends Version {
  readonly fields?: readonly Field[] | undefined;
}

/** @internal */
export function readResource(result: Validators | null | undefined): Resource | null | undefined {
  if (result === null || result === undefined) return result;
  if (typeof result !== "object" || types.isDate(result)) {
    throw new TypeError(
      `validators must give { etag, lastModified }, null or undefined, not ${show(result)}`,
    );
  }
  const { etag, lastModified, bareTag } = versionFrom(
    readTag(result.etag ?? ""),
    readDate(result.lastModified ?? ""),
  );
  const fields = result.headers ? readFields(result.headers) : undefined;
  return { etag, lastModified, bareTag, fields };
}

function readTag(etag: unknown): string | undefined {
  if (etag === "") return undefined;
  // The tag may be an upstream's, so any character that a header can hold is accepted.
  if (typeof etag === "string" && /[^\t -~\x80-\ud7ff\ue000-\u{10ffff}]/u.test(etag)) {
    throw new TypeError(`An ETag cannot hold control characters: ${show(etag)}`);
  }
  if (typeof etag === "string" || typeof etag === "bigint" || Number.isFinite(etag)) {
    return String(etag);
  }
  throw new TypeError(`validators gave the etag ${show(etag)}. Use a string or a number.`);
}

function readDate(date: unknown): string | undefined {
  if (date === "") return undefined;
  const readable = typeof date === "string" || typeof date === "number" || types.isDate(date);
  const time = readable ? new Date(date).getTime() : Number.NaN;
  if (Number.isNaN(time)) {
    throw new TypeError(
      `validators gave the lastModified ${show(date)}. Use a Date, epoch milliseconds or a date string.`,
    );
  }
  // `Last-Modified` must not be later than the response (RFC 9110 8.8.2.1).
  return new Date(Math.min(time, Date.now())).toUTCString();
}

function readFields(headers: unknown): Field[] {
  const fields = plainFields(headers, "validators");
  for (const field of fields) {
    checkField(field);
    if (/^(?:etag|last-modified|content-length|transfer-encoding)$/i.test(field[0])) {
      throw new TypeError(
        `validators gave the header ${field[0]}. Give a version as etag or lastModified, and leave the length to the body.`,
      );
    }
  }
  return fields;
}

/**
 * Sets the `headers` that `validators` gave, as the handler would. They describe the resource, so
 * they are taken back if the response turns out to be an error or a redirect.
 *
 * @internal
 */
export function setResourceHeaders(exchange: Exchange, fields: readonly Field[]): void {
  const { res, headers } = exchange;
  const takeBack: (() => void)[] = [];
  for (const [name, value] of fields) {
    const key = keyOf(name);
    if (key === "vary") {
      addVary(headers, textOf(value));
    } else if (isPolicyHeader(key)) {
      // The policy's record takes these back itself, and leaves their restrictions.
      policyOf(exchange).set(name, textOf(value));
    } else {
      const before = res.getHeader(name);
      headers.set(
        name,
        key === "set-cookie" ? [...linesOf(before), ...linesOf(value)] : copyOf(value),
      );
      const ours = headers.get(key);
      takeBack.unshift(() => headers.get(key) === ours && headers.set(name, before));
    }
  }
  if (takeBack.length === 0) return;
  onHead(exchange, "validators", () => {
    if (res.statusCode >= 300 && res.statusCode !== 304) for (const undo of takeBack) undo();
  });
}
