// What the handler sees of the preconditions. Clients send back the suffix that we added to a
// compressed body's ETag. We evaluate what the client sent, but in `req.headers` the app finds its
// own ETags.

import type { Exchange } from "../core/exchange.js";
import { keepRangesUncompressed, mayBeCompressed } from "../host/compression.js";
import { overrideFresh } from "../host/express.js";
import { rewriteOnRead } from "../host/members.js";
import { isRead } from "../http/request.js";
import { isResource, judgeRequest, versionOf } from "./judge.js";
import { TAG_LISTS, type TagList, tagsOf } from "./tag-state.js";
import { hasSuffix, ifRangeForApp, isWeak, tagsForApp } from "./tags.js";
import { isHttpDate } from "./verdict.js";

/** For a request that has preconditions, before the app reads them. */
export function prepareRequest(exchange: Exchange, knownTag?: string, weakIfMatch = false): void {
  const { req } = exchange;
  const { headers } = req;
  const tags = tagsOf(exchange);
  tags.isRequestPrepared = true;
  tags.known = knownTag ?? tags.known;
  tags.weakIfMatch ||= weakIfMatch;

  for (const name of TAG_LISTS) {
    const sent = tags.sent?.[name] ? undefined : headers[name];
    const mayDiffer = sent && (hasSuffix(sent) || (weakIfMatch && name === "if-match"));
    if (mayDiffer) showAppItsTags(exchange, name, sent);
  }
  if (!isRead(req.method)) return;
  overrideFresh(req, () => isFresh(exchange));
  // Express's file server would read a date that RFC 9110 says to ignore.
  for (const name of ["if-modified-since", "if-unmodified-since"] as const) {
    if (name in headers && !isHttpDate(headers[name])) delete headers[name];
  }
}

/** For a request with `Range`. A file server or an upstream may cut the range itself. */
export function prepareRangeRequest(exchange: Exchange): void {
  const { headers } = exchange.req;
  rewriteOnRead(headers, "if-range", (sent) =>
    ifRangeForApp(sent, headers["accept-encoding"], mayBeCompressed(exchange)),
  );
  keepRangesUncompressed(exchange);
}

/**
 * The app's tags are computed when the header is read, since `compression` may be mounted after
 * us. The list may be long, so the result is kept until something that it depends on changes.
 */
function showAppItsTags(exchange: Exchange, name: TagList, sent: string): void {
  const { headers } = exchange.req;
  const tags = tagsOf(exchange);
  tags.sent = { ...tags.sent, [name]: sent };
  let shown = { inputs: "", list: sent };
  rewriteOnRead(headers, name, () => {
    const clues = { knownTag: tags.known, mayBeCompressed: mayBeCompressed(exchange) };
    const inputs = [clues.mayBeCompressed, tags.weakIfMatch, tags.known].join();
    if (inputs === shown.inputs) return shown.list;
    const isIfMatch = name === "if-match";
    // A proxy has made the client's tag weak. The app's own is strong, unless `validators` says
    // not.
    const restoresStrength = isIfMatch && tags.weakIfMatch && !isWeak(tags.known ?? "");
    const list = restoresStrength ? sent.replace(/(?:W\/)?("[^"]*")/g, "$1") : sent;
    shown = { inputs, list: tagsForApp(list, isIfMatch ? "*" : headers["accept-encoding"], clues) };
    return shown.list;
  });
}

/**
 * A handler reads `req.fresh` to see if it can skip rendering, and gets our verdict. `res.send`
 * reads it too, but only once it has set `Content-Length`. By then there is no work to skip, and we
 * make the 304 ourselves, so that other filters see the headers of its 200.
 */
function isFresh(exchange: Exchange): boolean {
  if (exchange.headers.has("content-length")) return false;
  return isResource(exchange) && judgeRequest(exchange, versionOf(exchange)) === 304;
}
