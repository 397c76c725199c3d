// Reads the result of `validators`, and sets the headers that it contains.

import type { IncomingMessage, OutgoingHttpHeaders } from "node:http";
import { types } from "node:util";
import { isPolicyHeader } from "../cache-policy/fields.js";
import { policyOf } from "../cache-policy/record.js";
import type { Exchange } from "../core/exchange.js";
import { onHead } from "../core/stage.js";
import type { MaybePromise } from "../core/types.js";
import { addVary } from "../core/vary.js";
import type { Warn } from "../diagnostics/report.js";
import { show } from "../diagnostics/show.js";
import { checkField, plainFields } from "../host/header-fields.js";
import { copyOf, type Field, keyOf, linesOf, textOf } from "../http/fields.js";
import { isRead } from "../http/request.js";
import { type Version, versionFrom } from "./verdict.js";

/** The current version of a resource. */
export interface Validators {
  /**
   * A name for this version, such as `"ann-7"` or `7`. It is put in quotes for you. It must name
   * all that the response differs by, such as the user and the language, as well as the revision.
   */
  etag?: string | number | null | undefined;
  /**
   * A `Date`, milliseconds since 1970, or a date string. Without an `etag`, one is made from
   * this. A date cannot name a user, so give an `etag` too if the data differs by user.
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
 * What `validators` returned, as header values.
 *
 * @internal
 */
export interface Resource extends Version {
  readonly fields?: readonly Field[] | undefined;
  /** The app gave only `lastModified`, and `etag` was made from that. */
  readonly isTagFromDate?: true;
}

/** @internal */
export function readResource(
  result: Validators | null | undefined,
  req: IncomingMessage,
  warn: Warn,
): Resource | null | undefined {
  if (result === null || result === undefined) return result;
  if (typeof result !== "object" || types.isDate(result)) {
    throw new TypeError(
      `validators must return { etag, lastModified }, null or undefined, not ${show(result)}`,
    );
  }
  if (!KEYS.some((key) => key in result) && Object.keys(result).length > 0) warn(NO_KEYS, req);
  const tag = readTag(result.etag ?? "");
  const time = readTime(result.lastModified ?? "");
  if (time !== undefined && looksLikeSeconds(time)) warn(UNIX_SECONDS, req);
  const fields = result.headers ? readFields(result.headers) : undefined;

  if (tag !== undefined || time === undefined) {
    const { etag, lastModified, bareTag } = versionFrom(tag, httpDateOf(time));
    return { etag, lastModified, bareTag, fields };
  }
  if (isRead(req.method) && isInCurrentSecond(time)) {
    return { etag: undefined, lastModified: undefined, fields };
  }
  // `Last-Modified` has no milliseconds, so only an ETag can tell two saves in one second apart.
  return { etag: `"${time}"`, lastModified: httpDateOf(time), isTagFromDate: true, fields };
}

/** The database's clock may be ahead of ours by this much. */
const MAX_SKEW_MS = 60_000;

/** A column that holds whole seconds keeps this value if the row is saved again right now. */
function isInCurrentSecond(time: number): boolean {
  const age = Date.now() - time;
  return time % 1000 === 0 && age < 1000 && age > -MAX_SKEW_MS;
}

const KEYS = ["etag", "lastModified", "headers"];

const NO_KEYS =
  "validators returned an object with none of the keys etag, lastModified and headers, so it was ignored. For a database row, return { lastModified: row.updatedAt }.";

const UNIX_SECONDS =
  "validators returned a lastModified in early 1970, so it is probably in seconds. Multiply it by 1000, or return a Date.";

/** Any Unix time from 1973 to 2286, when it is read as milliseconds. */
function looksLikeSeconds(time: number): boolean {
  return time >= 1e8 && time < 1e10;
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
  throw new TypeError(`validators returned the etag ${show(etag)}. Use a string or a number.`);
}

/** In milliseconds since 1970, with any fraction that a `Date` would drop. */
function readTime(date: unknown): number | undefined {
  if (date === "") return undefined;
  const readable = typeof date === "string" || typeof date === "number" || types.isDate(date);
  const time = readable ? new Date(date).getTime() : Number.NaN;
  if (Number.isNaN(time)) {
    throw new TypeError(
      `validators returned the lastModified ${show(date)}. Use a Date, epoch milliseconds or a date string.`,
    );
  }
  if (typeof date === "number") return date;
  const microseconds = typeof date === "string" && /:\d\d\.\d{3}(\d+)/.exec(date)?.[1];
  return microseconds ? time + Number(`0.${microseconds}`) : time;
}

/** `Last-Modified` must not be later than the response (RFC 9110 8.8.2.1). */
function httpDateOf(time: number | undefined): string | undefined {
  return time === undefined ? undefined : new Date(Math.min(time, Date.now())).toUTCString();
}

function readFields(headers: unknown): Field[] {
  const fields = plainFields(headers, "validators");
  for (const field of fields) {
    checkField(field);
    if (/^(?:etag|last-modified|content-length|transfer-encoding)$/i.test(field[0])) {
      throw new TypeError(
        `validators returned the header ${field[0]}. Remove it: the version goes in etag or lastModified, and the length comes from the body.`,
      );
    }
  }
  return fields;
}

/**
 * Sets the `headers` that `validators` returned, as the handler would. They describe the resource,
 * so they are taken back if the response turns out to be an error or a redirect.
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
