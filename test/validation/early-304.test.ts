// 304s that skip the handler. What one request shows of a handler may hand a later 304 to that
// handler, and changes nothing else.

import {
  beforeHeaders,
  cacheControl,
  conditional,
  contentCache,
  cookieAllowlist,
  responseHeaders,
} from "http-filters";
import { describe, expect, test } from "vitest";
import { boom, hosts, onHosts, reply, serve } from "../support/hosts.js";
import { noStoreListener } from "../support/no-store-listener.js";
import { check, reports } from "../support/table.js";
import { mayWarn } from "../support/warnings.js";

mayWarn(/the response to a write has Express's hash/);

const [CC, CDN] = ["cache-control", "cdn-cache-control"];
const HOLDS = { "if-none-match": '"v1"' };
const ASK = "private, no-cache";
const HOUR = "public, max-age=3600";

/** A handler that sets the headers that are listed for the path. */
const routes = (byPath) => (req, res) => {
  for (const [name, value] of Object.entries(byPath[req.url] ?? {})) {
    if (value === null) res.removeHeader(name);
    else res.setHeader(name, value);
  }
  res.end("hello");
};

describe.each([conditional, contentCache])("the early 304s of %o", (factory) => {
  const early = (headersOf = (_req) => undefined) =>
    factory({ validators: (req) => ({ etag: "v1", headers: headersOf(req) }) });
  const hour = () => cacheControl(HOUR);
  const setting = (name, value) => (_req, res, next) => next(void res.setHeader(name, value));

  onHosts((start) => {
    const POLICY = [CC, CDN, "surrogate-control", "vary"];
    const ZERO = { ...Object.fromEntries(POLICY.map((name) => [name, undefined])), status: 304 };

    // Each row has what comes before the filter, the handler's headers, and those of the 304.
    describe.each([
      ["a new process", false],
      ["a process that has served it", true],
    ])(
      "under a policy with a lifetime, in %s, an early 304 has the same headers as its 200",
      (_name, isWarm) => {
        test.each([
          [
            "a handler's policy, with a cookie",
            [setting("Set-Cookie", "sid=1"), cacheControl({ maxAge: 60, cdn: { maxAge: 600 } })],
            { [CC]: "private, max-age=5" },
            {
              [CC]: "private, max-age=5",
              [CDN]: "private, max-age=5",
              "surrogate-control": "no-store",
            },
          ],
          [
            "no-store",
            [cacheControl({ maxAge: 60, cdn: "max-age=600" })],
            { [CC]: "no-store" },
            { [CC]: "no-store", [CDN]: "no-store" },
          ],
          ["no-transform", [hour()], { [CC]: "no-transform" }, { [CC]: "no-transform" }],
          [
            "a CDN's policy alone",
            [hour()],
            { [CDN]: "max-age=5", "Surrogate-Control": "max-age=5" },
            { [CC]: HOUR, [CDN]: "max-age=5", "surrogate-control": "max-age=5" },
          ],
          ["a policy that a handler removes", [setting(CC, HOUR)], { [CC]: null }, {}],
          [
            "a hundred names in Vary",
            [hour()],
            { Vary: names(101) },
            { [CC]: HOUR, vary: names(101) },
          ],
          [
            "a later policy that is only for a 404",
            [hour(), cacheControl({ noStore: true, statuses: [404] })],
            { [CC]: "max-age=5" },
            { [CC]: "max-age=5" },
          ],
          ["a later vary", [hour(), cacheControl({ vary: "A" })], {}, { [CC]: HOUR, vary: "A" }],
        ])("%s", async (_name, outer, headers, expected) => {
          const reported = reports();
          const server = await start(...outer, early(), routes({ "/": headers }));
          if (isWarm) await server.get();
          check(await server.get(HOLDS), { ...ZERO, ...expected });
          expect(reported).toEqual([]);
        });
      },
    );

    const late = (edit) => (_req, res, next) => next(void beforeHeaders(res, edit));
    const CLOSED = { [CC]: ASK };
    test.each([
      ["nothing", [], {}],
      ["a Vary", [setting("Vary", "Origin")], { ...CLOSED, vary: "Origin" }],
      ["a closed policy", [cacheControl(ASK)], CLOSED],
      ["a route's closed policy", [hour(), cacheControl(ASK)], CLOSED],
      ["an earlier closed header", [setting(CC, ASK), hour()], CLOSED],
      ["its own words", [cacheControl(`${ASK}, max-age=0`)], { [CC]: `${ASK}, max-age=0` }],
      ["no-store", [cacheControl("no-store")], { [CC]: "no-store" }],
      [
        "a listener's lifetimes",
        [
          late((headers) =>
            headers
              .set(CC, `${HOUR}, no-transform`)
              .set("Surrogate-Control", "max-age=5")
              .set("Expires", "Sun, 01 Jan 2040 00:00:00 GMT"),
          ),
        ],
        {
          [CC]: `${ASK}, no-transform`,
          "surrogate-control": "no-store",
          expires: undefined,
        },
      ],
    ])(
      "with %s before them, they skip the handler and grant nothing",
      async (_name, outer, expected) => {
        check(await (await start(...outer, early(), boom)).get(HOLDS), { ...ZERO, ...expected });
      },
    );

    test("with headers, they skip it and keep the app's lifetime", async () => {
      const server = await start(
        hour(),
        early(() => ({})),
        boom,
      );
      check(await server.get(HOLDS), { ...ZERO, [CC]: HOUR });
    });

    test.each([
      [CC, HOUR],
      ["surrogate-control", "max-age=5"],
      ["vary", "Accept"],
    ])("once a handler has set %s, they give way to it", async (name, value) => {
      const reported = reports();
      const server = await start(early(), routes({ "/": { [name]: value } }));
      for (const path of ["/", "/other"]) await server.get({}, path);
      for (const _round of [1, 2]) check(await server.get(HOLDS), { ...ZERO, [name]: value });
      expect(reported).toEqual([expect.stringMatching(`its own ${name}.*"headers".*\\(GET /\\)$`)]);
    });

    test.each([
      ["a cookie", [hour()], { "Set-Cookie": "a=1" }, { [CC]: "private, max-age=3600" }],
      [
        "a cookie that is dropped",
        [cookieAllowlist({ allow: [] }), hour()],
        { "Set-Cookie": "a=1" },
        { [CC]: HOUR },
      ],
      [
        "a policy that is overridden",
        [cacheControl({ maxAge: 9, override: true })],
        { [CC]: HOUR },
        { [CC]: "max-age=9" },
      ],
    ])("%s needs no warning", async (_name, outer, headers, expected) => {
      const reported = reports();
      const server = await start(...outer, early(), routes({ "/": headers }));
      await server.get();
      check(await server.get(HOLDS), { status: 304, ...expected });
      expect(reported).toEqual([]);
    });

    test("what earlier middleware sets for one user is not taken for the handler's", async () => {
      const reported = reports();
      const personal = (req, res, next) => {
        if (req.headers.user)
          responseHeaders(res).setCookie("a", "1").set(CC, "no-store").vary("User");
        next();
      };
      const server = await start(
        personal,
        hour(),
        early(() => ({})),
        reply(),
      );
      await server.get({ user: "ann" });
      check(await server.get(HOLDS), { status: 304, [CC]: HOUR, vary: undefined });
      expect(reported).toEqual([]);
    });

    test("a file server's default policy does not prevent an early 304", async () => {
      const file = {
        "Accept-Ranges": "bytes",
        [CC]: "public, max-age=0",
        "Last-Modified": new Date(0).toUTCString(),
      };
      const server = await start(
        hour(),
        early(() => ({})),
        routes({ "/": file }),
      );
      const reported = reports();
      await server.get();
      check(await server.get(HOLDS), { status: 304, [CC]: HOUR });
      expect(reported).toEqual([]);
    });

    test("a version that is only a date is watched too", async () => {
      reports();
      const dated = factory({ validators: () => ({ lastModified: 0 }) });
      const server = await start(dated, routes({ "/": { [CC]: "private" } }));
      await server.get();
      check(await server.get({ "if-modified-since": new Date(0).toUTCString() }), {
        status: 304,
        [CC]: "private",
      });
    });

    test("the headers of a write or an error do not turn early 304s off", async () => {
      const server = await start(
        hour(),
        early(() => ({})),
        (req, res) => reply("", { [CC]: "no-store" }, req.method === "PUT" ? 200 : 404)(req, res),
      );
      await server.send({ method: "PUT" });
      await server.get();
      check(await server.get(HOLDS), { status: 304, [CC]: HOUR });
    });

    test("a handler that overrides the policy in headers is heeded", async () => {
      reports();
      const server = await start(
        early(() => ({ [CC]: HOUR })),
        routes({ "/": { [CC]: "private" } }),
      );
      await server.get();
      check(await server.get(HOLDS), { status: 304, [CC]: "private" });
    });
  });

  test("a public route takes away neither no-store nor another route's own policy", async () => {
    reports();
    const stated = (req) => (req.url === "/feed" ? { "Cache-Control": "max-age=7" } : undefined);
    const list = [early(stated), routes({ "/public": { [CC]: HOUR } })];
    const server = await serve(hosts[1], noStoreListener, list);
    await server.get({}, "/public");
    const closed = { status: 304, [CC]: "no-store", [CDN]: "no-store" };
    check(await server.get({ ...HOLDS, authorization: "a" }, "/public"), closed);
    check(await server.get(HOLDS, "/feed"), { status: 304, [CC]: "max-age=7" });
  });
});

function names(count) {
  return Array.from({ length: count }, (_, at) => `x-${at}`).join();
}

onHosts((start) => {
  test("an entry from another process shows what the handler sets", async () => {
    reports();
    const entries = new Map();
    const store = { get: (key) => entries.get(key), set: (key, bytes) => entries.set(key, bytes) };
    const [first, second] = await Promise.all(
      [1, 2].map(() =>
        start(
          cacheControl(HOUR),
          contentCache({ validators: () => ({ etag: "v1" }), store, scope: "global" }),
          reply("hello", { [CC]: "private" }),
        ),
      ),
    );
    const host = "a.test";
    await first.get({ host });
    check(await second.get({ host }), { "cache-status": /hit/ });
    check(await second.get({ ...HOLDS, host }), { status: 304, [CC]: "private" });
  });
});
