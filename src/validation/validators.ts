import type { IncomingMessage, ServerResponse } from "node:http";
import { types } from "node:util";
import { ask, isThenable } from "../core/callbacks.js";
import { exchangeOf } from "../core/exchange.js";
import type { Next } from "../core/types.js";
import { entityTag } from "../http/entity-tags.js";
import { evaluatePreconditions, type Version } from "../http/preconditions.js";
import { isRead } from "../http/target.js";
import { show } from "../options/text.js";
import { sendVerdict, type Tagger, validateResponse } from "./validation-stage.js";

/** The current version of a resource. */
export interface Validators {
  /** An entity tag, or a bare version such as `"v7"` or `7`, which is quoted. */
  etag?: string | number | null | undefined;
  /** A `Date`, epoch milliseconds or a date string. */
  lastModified?: Date | number | string | null | undefined;
}

/** `null` means that the resource does not exist, and `undefined` that its version is unknown. */
export type ValidatorsCallback<Req> = (
  req: Req,
) => Validators | null | undefined | PromiseLike<Validators | null | undefined>;

type Answer = Version | null | undefined;

/** Asks the app for the resource's version, and goes on with it as header values. */
export function askVersion<Req extends IncomingMessage>(
  validators: ValidatorsCallback<Req>,
  req: Req,
  proceed: (version: Answer) => void,
  next: Next,
): void {
  // These methods select no representation, so they have no preconditions (RFC 9110 13.2.1).
  if (req.method === "OPTIONS" || req.method === "TRACE" || req.method === "CONNECT") {
    next();
    return;
  }
  const question = (): Answer | PromiseLike<Answer> => {
    const answer = validators(req);
    return isThenable(answer) ? Promise.resolve(answer).then(toVersion) : toVersion(answer);
  };
  ask(question, proceed, next);
}

/**
 * Evaluates the preconditions before the handler, and prepares the response to a read.
 *
 * @returns true if the request has been answered, with 304 or 412.
 */
export function answerPreconditions(
  req: IncomingMessage,
  res: ServerResponse,
  version: Answer,
  tagger?: Tagger,
): boolean {
  // Something else, such as a timeout, answered while the app was being asked.
  if (res.headersSent) return true;
  const read = isRead(req.method);
  const known = version?.etag || version?.lastModified ? version : undefined;
  // A read with nothing known is judged after the handler, when it may have a tag.
  const current = read ? known : version;
  const verdict =
    current === undefined ? undefined : evaluatePreconditions(req.method, req.headers, current);
  // A generated tag beside the app's date would outrank it, and the handler would always run.
  if (read && verdict !== 412)
    validateResponse(exchangeOf(req, res), known ? { known } : { tagger });
  if (verdict !== undefined) sendVerdict(req, res, verdict);
  return verdict !== undefined;
}

function toVersion(answer: Validators | null | undefined): Answer {
  if (answer === null || answer === undefined) return answer;
  if (typeof answer !== "object" || types.isDate(answer)) {
    throw new TypeError(
      `validators must give { etag, lastModified }, null or undefined, not ${show(answer)}`,
    );
  }
  return { etag: readTag(answer.etag ?? ""), lastModified: readDate(answer.lastModified ?? "") };
}

function readTag(etag: unknown): string | undefined {
  if (etag === "") return undefined;
  if (typeof etag === "string" || typeof etag === "bigint" || Number.isFinite(etag)) {
    return entityTag(String(etag));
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
  // RFC 9110 8.8.2.1: never later than the message.
  return new Date(Math.min(time, Date.now())).toUTCString();
}
