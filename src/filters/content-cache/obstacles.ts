// Why a response cannot be stored. Each function returns the reason, or `undefined`.

import { forbidsSharing, isNoStore } from "../../cache-policy/directives.js";
import type { Exchange } from "../../core/exchange.js";
import { CSP_FIELDS, hasNonce, isLiveStream, keyOf } from "../../http/fields.js";
import { versionOf } from "../../validation/judge.js";
import type { Readers } from "./audience.js";
import type { Contribution } from "./contribution.js";

/** Checks the handler's response as it reaches the cache. */
export function obstacleInResponse(
  exchange: Exchange,
  etag: string | undefined,
): string | undefined {
  const { req, res, headers, policy, bodyHidden } = exchange;
  if (req.method !== "GET") return `the method is ${req.method}`;
  if (res.statusCode !== 200) return `the status is ${res.statusCode}`;
  if (etag && versionOf(exchange).etag !== etag)
    return "its ETag is not the one that validators returned";
  if (isLiveStream(headers.get("content-type"))) return "it is an event stream";
  if (headers.handsOffFile) return "it tells a proxy to send a file";
  if (bodyHidden) return "a mock response hid the body";
  return policy?.restriction && "a later cacheControl withheld its lifetime";
}

/** Checks its headers, both there and again as they are sent. */
export function obstacleInHeaders({ headers }: Exchange, vary: string[]): string | undefined {
  if (isNoStore(headers.get("cache-control") ?? "")) return "it is no-store";
  if (vary.includes("*")) return "it has Vary: *";
  // The body holds the nonce, which must not be used twice.
  if (CSP_FIELDS.some((name) => hasNonce(headers.get(name)))) return "its CSP has a nonce";
  return undefined;
}

/**
 * Without `validators`, only the response can show that it was made for one user. The headers are
 * final by now, so they have any cookie that an earlier session added at the last moment.
 */
export function obstacleToReaders(
  { headers }: Exchange,
  readers: Readers,
  handler: Contribution,
): string | undefined {
  if (typeof readers === "object") return undefined;
  // A visitor's page may hold the CSRF token of the session that it starts.
  const hasCookie =
    readers === "visitors" ? headers.lines("set-cookie")?.length : handler.cookies.size;
  if (hasCookie) return "it sets a cookie";
  const isPrivate = handler.headers.some(
    ([name, lines]) => keyOf(name) === "cache-control" && forbidsSharing(lines.join(", ")),
  );
  return isPrivate ? "the handler made it private" : undefined;
}

/** These depend only on the body, so all URLs with that body may share them. */
const OF_THE_BYTES = ["content-encoding", "vary", "accept-ranges"];

/** For an entry that other URLs are to share. `changed` names the headers that the handler set. */
export function obstacleToSharing(changed: readonly string[]): string | undefined {
  const names = changed.filter((name) => !OF_THE_BYTES.includes(name)).join(", ");
  if (names === "") return undefined;
  return `the handler sets ${names}, which other URLs must not get. Return that from validators, in "headers".`;
}
