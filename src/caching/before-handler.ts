// Preconditions before the handler runs, for `conditional` and the content cache.

import type { Exchange } from "../core/exchange.js";
import { type HeadHook, onHead } from "../core/stage.js";
import { isNoStore } from "../http/cache-directives.js";
import { type Field, type HeaderValue, textOf } from "../http/fields.js";
import { hasPreconditions } from "../http/preconditions.js";
import { isRead } from "../http/target.js";
import { keepCookiesPrivate, policiesIn } from "./cache-policy.js";
import { adoptConditions, verdictOn } from "./conditions.js";
import type { EarlyAnswers } from "./early-answers.js";
import { sendVerdict, type Tagger, validateResponse, versionOf } from "./validation-stage.js";
import { type Answer, knownVersion } from "./validators.js";
import { addVary } from "./vary.js";

/** What one filter brings to each request. */
export interface Validation {
  readonly early: EarlyAnswers;
  readonly weakIfMatch: boolean;
  readonly tagger?: Tagger | undefined;
}

/**
 * Evaluates the preconditions against the app's answer, and prepares the response.
 *
 * @returns true if the request has been answered, with 304 or 412.
 */
export function answerPreconditions(
  exchange: Exchange,
  { early, weakIfMatch, tagger }: Validation,
  answer: Answer,
): boolean {
  const { req, res } = exchange;
  // Something else, such as a timeout, answered while the app was being asked.
  if (res.headersSent) return true;
  const read = isRead(req.method);
  const known = knownVersion(answer);
  // A read with nothing known is judged after the handler, when it may have a tag.
  const current = read ? known : answer;
  let verdict: 304 | 412 | undefined;
  if (hasPreconditions(req.headers)) {
    adoptConditions(exchange, known?.etag, weakIfMatch);
    if (current !== undefined) verdict = verdictOn(exchange, current);
  }

  if (!read) {
    onHead(exchange, QUOTE_TAG, undefined);
  } else if (verdict !== 412) {
    // A generated tag beside the app's date would outrank it, and the handler would always run.
    validateResponse(exchange, known, known ? undefined : tagger);
    if (answer?.fields) lendFields(exchange, answer.fields);
    if (verdict === 304) early.guard(exchange);
  }
  if (verdict !== undefined) sendVerdict(exchange, verdict);
  return verdict !== undefined;
}

/** The client will send back the tag of a write's response, so it must be spelt as on a read. */
const QUOTE_TAG: HeadHook<undefined> = {
  source: "conditional",
  run: ({ headers }) => void versionOf(headers),
};

/** A header as it was, and as the app's answer made it. */
type Loan = readonly [name: string, before: HeaderValue | undefined, lent: string | undefined];

/** Sets the answer's headers as the handler would. They describe the resource, so an error loses them. */
function lendFields(exchange: Exchange, fields: readonly Field[]): void {
  const { res, headers } = exchange;
  const loans: Loan[] = [];
  for (const [name, value] of fields) {
    const key = name.toLowerCase();
    if (key === "vary") {
      addVary(headers, textOf(value) ?? "");
      continue;
    }
    const before = res.getHeader(name);
    if (key === "set-cookie") headers.append(name, value);
    else headers.set(name, value);
    loans.push([name, before, headers.get(name)]);
  }
  for (const policy of policiesIn(fields)) keepCookiesPrivate(exchange, policy);
  onHead(exchange, RECALL_LOANS, loans);
}

const RECALL_LOANS: HeadHook<readonly Loan[]> = {
  source: "validators",
  run({ res, headers }, loans) {
    if (res.statusCode < 300 || res.statusCode === 304) return;
    for (const [name, before, lent] of loans) {
      if (headers.get(name) !== lent || isNoStore(lent)) continue;
      if (before === undefined) headers.remove(name);
      else headers.set(name, before);
    }
  },
};
