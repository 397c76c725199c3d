// Asking the app for a resource's version, and reading its answer.

import type { IncomingMessage, OutgoingHttpHeaders } from "node:http";
import { types } from "node:util";
import { andThen, ask } from "../core/callbacks.js";
import type { Next, Soon } from "../core/types.js";
import { show } from "../diagnostics/show.js";
import { checkField, plainFields } from "../host/header-fields.js";
import type { Field } from "../http/fields.js";
import { type Version, versionFrom } from "../http/preconditions.js";

/** The current version of a resource. */
export interface Validators {
  /**
   * A name for this version, such as `"ann-7"` or `7`. It is put in quotes for you. If the data
   * differs by user, it must name the user as well as the revision.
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
export type ValidatorsCallback<Req> = (req: Req) => Soon<Validators | null | undefined>;

/** What the app said, as header values. */
export interface Resource extends Version {
  readonly fields?: readonly Field[] | undefined;
}

export type Answer = Resource | null | undefined;

/** The answer, if it has a validator to compare a precondition with. */
export function knownVersion(answer: Answer): Resource | undefined {
  return answer?.etag || answer?.lastModified ? answer : undefined;
}

/** Asks the app for the resource's version, and goes on with it. */
export function askVersion(
  validators: ValidatorsCallback<IncomingMessage>,
  req: IncomingMessage,
  proceed: (answer: Answer) => void,
  next: Next,
): void {
  // These methods select no representation, so they have no preconditions (RFC 9110 13.2.1).
  if (req.method === "OPTIONS" || req.method === "TRACE" || req.method === "CONNECT") {
    next();
    return;
  }
  ask(() => andThen(validators(req), readAnswer), proceed, next);
}

function readAnswer(answer: Validators | null | undefined): Answer {
  if (answer === null || answer === undefined) return answer;
  if (typeof answer !== "object" || types.isDate(answer)) {
    throw new TypeError(
      `validators must give { etag, lastModified }, null or undefined, not ${show(answer)}`,
    );
  }
  const { etag, lastModified, bareTag } = versionFrom(
    readTag(answer.etag ?? ""),
    readDate(answer.lastModified ?? ""),
  );
  const fields = answer.headers ? readFields(answer.headers) : undefined;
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
