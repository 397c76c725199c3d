// Checks the response to a write for mistakes that would make a later precondition useless.

import type { Exchange } from "../core/exchange.js";
import { type Warn, warnOnce } from "../diagnostics/report.js";
import { versionOf } from "./judge.js";
import { escapeHandlersTag } from "./stage.js";
import { tagsOf } from "./tag-state.js";
import { hasGeneratedTag, isExpressHash } from "./tags.js";

const warnOfExpressHash = warnOnce("validators");

const HASH_AFTER_WRITE =
  "the response to a write has Express's hash of its body for an ETag, so a client that sends that back gets 412. Set ETag to the new version in the handler.";

const UNCHECKED =
  "a write's If-Match has an ETag that was made from a body, which nothing checked, so it may have overwritten a newer version. Return the current version from validators: conditional({ validators: (req) => ({ etag: revisionOf(req) }) }).";

/**
 * `oldTag` is the one that `validators` returned before the write. Only a mount without
 * `validators` passes `warnIfUnchecked`.
 */
export function afterWrite(
  exchange: Exchange,
  oldTag: string | undefined,
  warnIfUnchecked: Warn | undefined,
): void {
  const { req, res } = exchange;
  const newTag = versionOf(exchange).etag;
  if (newTag && !oldTag) escapeHandlersTag(exchange, newTag);
  if (res.statusCode >= 300) return;
  // The client will send back the new tag, so it must be one that a read gives.
  if (oldTag && newTag && isExpressHash(newTag) && !isExpressHash(oldTag)) {
    warnOfExpressHash(HASH_AFTER_WRITE, req);
  }
  // A handler does not know the tag that a read's body was given, so it cannot have checked one.
  const sent = req.headers["if-match"];
  const isUnchecked = sent !== undefined && !tagsOf(exchange).known;
  if (isUnchecked && (hasGeneratedTag(sent) || isExpressHash(sent)))
    warnIfUnchecked?.(UNCHECKED, req);
}
