// A cache keeps every header that a 304 leaves out, so a 304 has to overwrite what it does not
// grant.

import {
  cacheControl,
  conditional,
  contentCache,
  cookieAllowlist,
  cors,
  filters,
  timing,
  when,
} from "http-filters";
import { describe, expect, test } from "vitest";
import { expressHosts, onHosts, reply } from "../support/hosts.js";
import { A, check, table } from "../support/table.js";

const [CC, CDN] = ["cache-control", "cdn-cache-control"];
const HOLDS = { "if-none-match": '"v1"' };
const DATE = "Sun, 06 Nov 1994 08:49:37 GMT";
const PAST = "Thu, 01 Jan 1970 00:00:01 GMT";
const ASK = "private, no-cache";
const early = (headers) => conditional({ validators: () => ({ etag: "v1", headers }) });
const tagged = (headers = {}) => reply("hello", { ETag: '"v1"', ...headers });
/** A 304 from the handler itself, as from a proxied upstream. */
const upstream304 = reply("", {}, 304);

describe("the cache policy", () => {
  const late = (use, headers = {}) => ({
    use: [use, conditional()].flat(),
    handler: tagged(headers),
    headers: HOLDS,
  });
  const fromUpstream = (use) => ({ use, handler: upstream304, headers: HOLDS });
  const not304 = (expected) => ({ status: 304, ...expected });
  const shared = cacheControl({ public: true, maxAge: 600 });
  const perRequest = cacheControl(() => undefined);
  const byType = (html) =>
    cacheControl((_req, res) =>
      /html/.test(res.getHeader("content-type")) ? html : { maxAge: 3600, vary: "Accept" },
    );
  table([
    [
      "a private 304 has only the headers of its 200",
      late([], { [CC]: "private" }),
      not304({ [CDN]: undefined, expires: undefined }),
    ],
    [
      "a private 304 gets the CDN headers if a function chose its policy",
      late(perRequest, { [CC]: "private" }),
      not304({ [CDN]: "private", "surrogate-control": "no-store", "x-accel-expires": "0" }),
    ],
    [
      "as it is by a predicate that picks it",
      late(when(() => true, cacheControl(ASK))),
      not304({ [CDN]: ASK }),
    ],
    [
      "a private 304 keeps the lifetime that it has for a CDN",
      late(cacheControl({ private: true, noCache: true, cdn: { maxAge: 60 } })),
      not304({ [CDN]: "max-age=60", "surrogate-control": undefined }),
    ],
    ["a public one is left alone", late([], { [CC]: "max-age=5" }), not304({ [CDN]: undefined })],
    [
      "a 304 with no policy is left alone",
      late([]),
      not304({ [CC]: undefined, expires: undefined }),
    ],
    [
      "a CDN's own policy stays",
      late([], { [CC]: "private", [CDN]: "max-age=5" }),
      not304({ [CDN]: "max-age=5" }),
    ],
    [
      "where ours for a CDN is left off, the handler's takes its place",
      late(cacheControl({ cdn: "max-age=600" }), { [CC]: "max-age=5" }),
      not304({ [CDN]: "max-age=5" }),
    ],
    ["a stored Expires is ended", late(perRequest, { [CC]: "private" }), not304({ expires: PAST })],
    [
      "a 304 keeps its own Expires",
      late(perRequest, { [CC]: "public", Expires: DATE }),
      not304({ expires: DATE }),
    ],
    [
      "a function that gives no policy may have given one before",
      late(cacheControl(() => undefined)),
      not304({ [CC]: ASK, [CDN]: ASK }),
    ],
    [
      "a cookie does not join a copy that may be public",
      late([], { "Set-Cookie": "a=1" }),
      not304({ [CC]: ASK, [CDN]: ASK, cookies: ["a=1"] }),
    ],
    [
      "a cookie does not join a copy that a CDN may keep for longer",
      late([], { "Set-Cookie": "a=1", [CC]: "no-cache" }),
      not304({ [CC]: "no-cache", [CDN]: "no-cache" }),
    ],
    ...[
      ["a policy", shared],
      ["a list with a policy", filters(conditional(), shared)],
      ["a prefix with a policy", when("/", shared)],
    ].map(([name, step]) => [
      `${name} that a predicate skips may be on the copy`,
      fromUpstream(when(() => false, step)),
      not304({ [CC]: ASK, [CDN]: ASK }),
    ]),
    ["not one for another path", fromUpstream(when("/a", shared)), not304({ [CC]: undefined })],
    [
      "a skipped policy leaves a 200 alone",
      { ...late(when(() => false, shared)), headers: { "if-none-match": '"v0"' } },
      { [CC]: undefined, [CDN]: undefined },
    ],
    [
      "a 304 has the policy of its 200",
      fromUpstream(cacheControl({ maxAge: 5, statuses: [200] })),
      not304({ [CC]: "max-age=5" }),
    ],
    [
      "a policy that lists only 304 in statuses does not apply to a 304",
      fromUpstream(cacheControl({ maxAge: 5, statuses: [304] })),
      not304({ [CC]: undefined }),
    ],
    [
      "a function is asked about the 200",
      fromUpstream(cacheControl((_req, res) => ({ maxAge: res.statusCode }))),
      not304({ [CC]: "max-age=200" }),
    ],
    [
      "a function that needs the type gets no lifetime for an early 304",
      { use: [byType({ maxAge: 5 }), early({})], headers: HOLDS },
      not304({ [CC]: ASK, vary: "Accept" }),
    ],
    [
      "the no-store of a function that needs the type goes on an early 304",
      {
        use: [
          cacheControl((_req, res) => ({ noStore: !res.getHeader("content-type") })),
          early({}),
        ],
        headers: HOLDS,
      },
      not304({ [CC]: "no-store" }),
    ],
    [
      "with a cookie, a header that has no private is overwritten",
      {
        use: early({ "Surrogate-Control": "max-age=9", "X-Accel-Expires": 9, "Set-Cookie": "a=1" }),
        headers: HOLDS,
      },
      not304({ "surrogate-control": "no-store", "x-accel-expires": "0" }),
    ],
    [
      "as it is on a 200",
      { use: early({ "Surrogate-Control": "max-age=9", "Set-Cookie": "a=1" }) },
      { "surrogate-control": "no-store" },
    ],
  ]);
  table(
    [
      [
        "a function sees the type that Express took off its 304",
        {
          use: [byType({ maxAge: 5 }), byType(undefined)].reverse(),
          handler: tagged(),
          headers: HOLDS,
        },
        not304({ [CC]: "max-age=5", "content-type": undefined }),
      ],
    ],
    expressHosts,
  );

  onHosts((start) => {
    test.each([
      ['private="X-User", max-age=60', "private, max-age=60"],
      ['max-age=60, PRIVATE="A, B", no-cache="C, D"', 'private, max-age=60, no-cache="C, D"'],
      ["public, S-MaxAge=5", "private"],
    ])("with a cookie, %s is plainly private on a miss and a hit", async (policy, closed) => {
      const server = await start(
        contentCache({ validators: () => ({ etag: "v1" }) }),
        reply("hello", { [CC]: policy, [CDN]: policy, "Set-Cookie": "a=1" }),
      );
      for (const outcome of [/miss/, /hit/])
        check(await server.get(), { "cache-status": outcome, [CC]: closed, [CDN]: closed });
    });
  });
});

onHosts((start) => {
  test.each([
    ["conditional", conditional()],
    ["validators", early(undefined)],
    ["validators with headers", early({})],
  ])("an ordinary 304 from %s has no header that its 200 lacks", async (_name, validation) => {
    const server = await start(
      timing({ log: false }),
      cookieAllowlist({ allow: "sid" }),
      cors({ origin: A, credentials: true }),
      cacheControl(ASK),
      validation,
      tagged(),
    );
    const [{ headers }, again] = [await server.get(), await server.get(HOLDS)];
    expect(again.status).toBe(304);
    expect(Object.keys(again.headers).filter((name) => !(name in headers))).toEqual([]);
  });
});

describe("a 304 that does not show the type of its 200", () => {
  const hour = cacheControl({ public: true, maxAge: "1h" });
  const avatar = (...use) => ({
    use: [cacheControl(ASK), hour, ...use],
    handler: upstream304,
    path: "/avatars/7.png",
    headers: HOLDS,
  });
  const NONE = { status: 304, [CC]: undefined, expires: undefined };
  table([
    ["sends no policy if it is the handler's", avatar(), NONE],
    ["sends no policy if it is an early 304", avatar(early({})), NONE],
    [
      "gets the policy if validators return the type",
      avatar(early({ "Content-Type": "image/png" })),
      { status: 304, [CC]: "public, max-age=3600" },
    ],
    [
      "gets private, no-cache if it sets a cookie",
      avatar(early({ "Set-Cookie": "a=1" })),
      { status: 304, [CC]: ASK },
    ],
  ]);
});
