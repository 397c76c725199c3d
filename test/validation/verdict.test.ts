// The decision alone, with no server. preconditions.test.ts sends every combination over a socket.

import { expect, test } from "vitest";
import { verdictOn, versionFrom } from "../../src/validation/verdict.js";

const DATE = "Sun, 06 Nov 1994 08:49:37 GMT";
const EARLIER = "Sun, 06 Nov 1994 08:49:36 GMT";
const V1 = versionFrom('"v1"', DATE);
const GZIP = { "accept-encoding": "gzip" };

test.each([
  ["GET", {}, V1, undefined],
  ["GET", { "if-none-match": '"v0", W/"v1"' }, V1, 304],
  ["HEAD", { "if-modified-since": DATE }, V1, 304],
  ["GET", { "if-none-match": '"v0"', "if-modified-since": DATE }, V1, undefined],
  ["GET", { "if-match": '"v0"', "if-none-match": '"v1"' }, V1, 412],
  ["GET", { "if-none-match": '"v1-gzip"', ...GZIP }, V1, 304],
  ["GET", { "if-none-match": '"v1-br"', ...GZIP }, V1, undefined],
  ["GET", { "if-none-match": "7" }, versionFrom("7", undefined), 304],
  ["GET", { "if-match": 'W/"v1"' }, V1, 412],
  ["GET", { "if-match": 'W/"v1"', range: "bytes=5-" }, V1, undefined],
  ["PUT", { "if-match": 'W/"v1"', range: "bytes=5-" }, V1, 412],
  ["PUT", { "if-match": '"v1-br"' }, V1, undefined],
  ["PUT", { "if-match": '"v1"', "if-unmodified-since": EARLIER }, V1, undefined],
  ["PUT", { "if-unmodified-since": EARLIER }, V1, 412],
  ["PUT", { "if-modified-since": DATE }, V1, undefined],
  ["PUT", { "if-none-match": "*" }, V1, 412],
  ["PUT", { "if-none-match": "*" }, null, undefined],
  ["PUT", { "if-match": "*" }, null, 412],
])("a %s with %o, of %o, gets %s", (method, sent, version, verdict) => {
  expect(verdictOn(method, sent, version, false)).toBe(verdict);
});

test.each([
  ['W/"v1"', undefined],
  ['W/"v0"', 412],
])("under weakIfMatch, a PUT with %s gets %s", (tag, verdict) => {
  expect(verdictOn("PUT", { "if-match": tag }, V1, true)).toBe(verdict);
});
