// Preconditions before the handler runs, for `conditional` and the content cache.

import { isPolicyHeader } from "../cache-policy/fields.js";
import { policyOf } from "../cache-policy/record.js";
import type { Exchange } from "../core/exchange.js";
import { onHead } from "../core/stage.js";
import { addVary } from "../core/vary.js";
import { type Warn, warnOnce } from "../diagnostics/report.js";
import { isBodyHash } from "../host/express.js";
import { hasGeneratedTag } from "../http/entity-tags.js";
import { type Field, type HeaderValue, keyOf, linesOf, textOf } from "../http/fields.js";
import { hasPreconditions } from "../http/preconditions.js";
import { isQuery, isRead } from "../http/request.js";
import { adoptConditions, tagsOf, verdictOn, versionOf } from "./conditions.js";
import type { Early304 } from "./early-304.js";
import {
  escapeHandlersTag,
  sendVerdict,
  type Tagger,
  validateResponse,
} from "./validation-stage.js";
import { type Answer, knownVersion } from "./validators.js";

/** The settings and the memory of one mount. */
export interface Validation {
  readonly early: Early304;
  readonly weakIfMatch: boolean;
  readonly tagger?: Tagger | undefined;
  /** A mount with no `validators` has this. */
  readonly warnOfUnchecked?: Warn | undefined;
}

/**
 * Evaluates the request's preconditions against what `validators` said, and prepares the response.
 *
 * @returns true if a response has been sent, such as a 304 or a 412.
 */
export function answerPreconditions(
  exchange: Exchange,
  { early, weakIfMatch, tagger, warnOfUnchecked }: Validation,
  answer: Answer,
): boolean {
  const { req, res } = exchange;
  // Something else, such as a timeout, has responded while the app was being asked.
  if (res.headersSent) return true;
  if (isQuery(req.method)) return false;
  const read = isRead(req.method);
  const known = knownVersion(answer);
  // A read whose version is not known is judged after the handler, when it may have a tag.
  const current = read ? known : answer;
  let verdict: 304 | 412 | undefined;
  if (hasPreconditions(req.headers)) {
    adoptConditions(exchange, known?.etag, weakIfMatch);
    if (current !== undefined) verdict = verdictOn(exchange, current);
  }
  if (verdict === 304 && known && !early.prepare(exchange, known)) verdict = undefined;

  if (!read) {
    onHead(exchange, "conditional", checkNewTag, known?.etag);
    if (warnOfUnchecked) onHead(exchange, "conditional", checkWasJudged, warnOfUnchecked);
  } else if (verdict !== 412) {
    // If the app gave only a date, no tag is generated. Clients would send that tag, which outranks
    // the date, and only running the handler could check it.
    validateResponse(exchange, known, known ? undefined : tagger);
    if (answer?.fields) setResourceHeaders(exchange, answer.fields);
  }
  if (verdict !== undefined) sendVerdict(exchange, verdict);
  return verdict !== undefined;
}

const warnOfBodyHash = warnOnce("validators");

/** The client will send back the tag of a write's response, so it must be one that a read gives. */
function checkNewTag(exchange: Exchange, oldTag: string | undefined): void {
  const { etag } = versionOf(exchange);
  if (etag && !oldTag) escapeHandlersTag(exchange, etag);
  const succeeded = exchange.res.statusCode < 300;
  if (!succeeded || !oldTag || !etag || !isBodyHash(etag) || isBodyHash(oldTag)) return;
  warnOfBodyHash(
    `the response to a write has Express's hash of its body for an ETag, so a client that sends that back gets 412. Set ETag to the new version in the handler.`,
    exchange.req,
  );
}

const UNCHECKED =
  "a write's If-Match has an ETag that was made from a body, which nothing checked, so it may have overwritten a newer version. Give the version before the handler runs: conditional({ validators: (req) => ({ etag: revisionOf(req) }) }).";

/** A handler does not know the tag that a read's body was given, so it cannot have checked one. */
function checkWasJudged(exchange: Exchange, warn: Warn): void {
  const { req, res } = exchange;
  const sent = req.headers["if-match"];
  if (sent === undefined || res.statusCode >= 300 || tagsOf(exchange).known) return;
  if (hasGeneratedTag(sent) || isBodyHash(sent)) warn(UNCHECKED, req);
}

/** Sets the `headers` that `validators` gave, as the handler would. */
function setResourceHeaders(exchange: Exchange, fields: readonly Field[]): void {
  for (const [name, value] of fields) {
    const key = keyOf(name);
    if (key === "vary") addVary(exchange.headers, textOf(value));
    else if (isPolicyHeader(key)) policyOf(exchange).set(name, textOf(value));
    else setUnlessError(exchange, name, value);
  }
}

/** The header describes the resource, so an error or a redirect goes without it. */
function setUnlessError(exchange: Exchange, name: string, value: HeaderValue): void {
  const { res, headers } = exchange;
  const before = res.getHeader(name);
  // The array is copied, since `appendHeader` would add to the app's own.
  if (/^set-cookie$/i.test(name)) headers.set(name, [...linesOf(before), ...linesOf(value)]);
  else headers.set(name, typeof value === "object" ? [...value] : value);
  const ours = textOf(res.getHeader(name));
  onHead(exchange, "validators", () => {
    const isError = res.statusCode >= 300 && res.statusCode !== 304;
    if (isError && textOf(res.getHeader(name)) === ours) headers.set(name, before);
  });
}
