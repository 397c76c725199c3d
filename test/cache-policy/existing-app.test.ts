// The README's promises, in an app whose handlers and routers were not written for the filters.

import compression from "compression";
import express from "express";
import session from "express-session";
import { beforeHeaders, cacheControl, contentCache, when } from "http-filters";
import { describe, expect, test } from "vitest";
import { folderWith } from "../support/files.js";
import { boom, expressHosts, hosts, onHosts, reply, serve } from "../support/hosts.js";
import { check, reports, table, thrownBy } from "../support/table.js";

const [CC, CDN] = ["cache-control", "cdn-cache-control"];
const PAST = "Thu, 01 Jan 1970 00:00:01 GMT";
const FUTURE = "Sun, 01 Jan 2040 00:00:00 GMT";
const YEAR = "public, max-age=31536000";
const COOKIE = { "Set-Cookie": "a=1" };
const ask = () => cacheControl({ private: true, noCache: true });
const setting = (headers) => (_req, res, next) => {
  for (const [name, value] of Object.entries(headers)) res.setHeader(name, value);
  next();
};

describe("a cookie", () => {
  const folder = folderWith({ "app.js": "run()" });
  const sessions = session({ secret: "s", resave: false, saveUninitialized: true });
  const files = express.static(folder, { maxAge: "365d" });
  table(
    [
      [
        "makes a file server's lifetime private",
        { use: [ask(), sessions], handler: files, path: "/app.js" },
        { [CC]: "private, max-age=31536000", cookies: [expect.any(String)] },
      ],
      [
        "makes it private if the session is mounted before cacheControl",
        { use: [sessions, ask()], handler: files, path: "/app.js" },
        { [CC]: "private, max-age=31536000" },
      ],
    ],
    expressHosts,
  );

  const own = reply("", { ...COOKIE, [CC]: YEAR, Expires: FUTURE, "X-Accel-Expires": "60" });
  const AS_WRITTEN = { [CC]: YEAR, expires: FUTURE, "x-accel-expires": "60" };
  table([
    [
      "makes a handler's whole policy private",
      { use: ask(), handler: own },
      { [CC]: "private, max-age=31536000", expires: PAST, "x-accel-expires": "0" },
    ],
    [
      "makes a redirect private, although that gets no lifetime",
      { use: cacheControl(YEAR), handler: reply("", COOKIE, 302) },
      { status: 302, [CC]: "private" },
    ],
    ["changes nothing where when skips", { use: when("/api", ask()), handler: own }, AS_WRITTEN],
    [
      "changes nothing under a cacheControl with only vary",
      { use: cacheControl({ vary: "A" }), handler: own },
      AS_WRITTEN,
    ],
    [
      "changes nothing if a function returns no policy",
      { use: cacheControl(() => undefined), handler: own },
      AS_WRITTEN,
    ],
  ]);

  onHosts((start) => {
    test.each([
      [{}, { [CC]: "private" }],
      [{ [CC]: YEAR }, { [CC]: "private, max-age=31536000" }],
      // Varnish ignores `private` beside this header.
      [{ "Surrogate-Control": 'content="ESI/1.0"' }, { "surrogate-control": /^no-store, content/ }],
    ])("on a miss with %o makes the hit private, with no cacheControl", async (headers, hit) => {
      const cache = contentCache({ validators: () => ({ etag: 1 }) });
      const server = await start(cache, reply("", { ...COOKIE, ...headers }));
      check(await server.get(), { cookies: ["a=1"] });
      check(await server.get(), { "cache-status": /hit/, cookies: [], ...hit });
    });
  });
});

describe("an error's lifetime", () => {
  const WARNING = expect.stringMatching(/over ten minutes.*lists the status in statuses/);

  onHosts((start) => {
    test.each([
      ["a 404", reply("", {}, 404), 404],
      ["a throw", boom, 500],
    ])("from earlier middleware is taken off %s, with one warning", async (_name, last, status) => {
      const reported = reports();
      const server = await start(ask(), setting({ [CC]: YEAR }), last);
      for (const _round of [1, 2]) check(await server.get(), { status, [CC]: "no-cache" });
      expect(reported).toEqual([WARNING]);
    });
  });

  test.each([
    [{ [CC]: "private, max-age=601" }, { [CC]: "private, no-cache", expires: PAST }],
    [{ [CC]: "max-age=5, s-maxage=9000, no-transform" }, { [CC]: "no-cache, no-transform" }],
    [{ [CC]: 'MAX-AGE="9000"' }, { [CC]: "no-cache" }],
    [
      { [CC]: "max-age=5", Expires: FUTURE },
      { [CC]: "max-age=5", expires: PAST },
    ],
    [{ Expires: FUTURE }, { [CC]: "no-cache", expires: PAST }],
    [
      { [CC]: "max-age=5", [CDN]: "max-age=9000" },
      { [CC]: "max-age=5", [CDN]: "no-cache" },
    ],
    [{ "Surrogate-Control": "max-age=9000+60" }, { "surrogate-control": "no-store" }],
    [{ "Edge-Control": "cache-maxage=1h" }, { "edge-control": "no-store" }],
    [{ "X-Accel-Expires": "9000" }, { "x-accel-expires": "0" }],
    [{ "X-Accel-Expires": "@4000000000" }, { "x-accel-expires": "0" }],
  ])("in %o is too long", async (headers, expected) => {
    const reported = reports();
    const server = await serve(hosts[1], cacheControl("max-age=5"), reply("", headers, 404));
    check(await server.get(), { status: 404, ...expected });
    expect(reported).toEqual([WARNING]);
  });

  const kept = (name, use, headers = { [CC]: YEAR }, status = 404) => [
    name,
    { use, handler: reply("", headers, status) },
    { status, ...headers },
  ];
  table([
    kept("of ten minutes stays", ask(), { [CC]: "max-age=600", "Edge-Control": "max-age=10m" }),
    kept("stays if a policy as long lists the status", [
      ask(),
      cacheControl({ maxAge: "1y", statuses: [404] }),
    ]),
    kept(
      "stays if a policy lists the status, with a cdn lifetime as long",
      cacheControl({ cdn: { maxAge: "1y" }, statuses: [404] }),
    ),
    [
      "stays as the Expires of a policy that lists the status",
      {
        use: cacheControl({ expires: new Date("2040-01-01"), statuses: [404] }),
        handler: reply("", {}, 404),
      },
      { status: 404, expires: /2040/ },
    ],
    kept(
      "stays if there is no policy",
      cacheControl(() => undefined),
    ),
    kept("rule does not apply to a redirect", ask(), { [CC]: YEAR }, 301),
  ]);
});

describe("a lifetime of zero", () => {
  table([
    ...[302, 404, 500].map((status) => [
      `goes on a ${status}`,
      { use: cacheControl("max-age=0, must-revalidate"), handler: reply("", {}, status) },
      { status, [CC]: "max-age=0, must-revalidate", expires: PAST },
    ]),
    ...[
      ["public, max-age=0", "max-age=0"],
      ["max-age=600, s-maxage=0", "s-maxage=0"],
      ["max-age=0, s-maxage=600", "max-age=0"],
    ].map(([policy, sent]) => [
      `is all of ${policy} that an error gets`,
      { use: cacheControl(policy), handler: reply("", {}, 404) },
      { status: 404, [CC]: sent },
    ]),
    [
      "goes to a CDN too",
      { use: cacheControl({ cdn: "max-age=0" }), handler: reply("", {}, 404) },
      { status: 404, [CDN]: "max-age=0" },
    ],
    [
      "is not enough for a request with a body",
      { use: cacheControl("max-age=0"), headers: { "content-length": 1 }, body: "a" },
      { [CC]: "private, no-cache" },
    ],
  ]);

  test("cannot be final", () => {
    expect(() => cacheControl({ maxAge: 0, final: true })).toThrow(/noStore, noCache or private/);
  });
});

describe("Expires gives a shared cache no more than Cache-Control does", () => {
  const dated = reply("", { Expires: FUTURE });
  const closing = (_req, res, next) =>
    next(void beforeHeaders(res, (headers) => headers.set(CC, "private")));
  table([
    ["with private", { use: cacheControl("private, max-age=3600") }, { expires: PAST }],
    ["with s-maxage=0", { use: cacheControl("max-age=60, s-maxage=0") }, { expires: PAST }],
    ["with a cookie", { use: cacheControl(YEAR), handler: reply("", COOKIE) }, { expires: PAST }],
    ["if other middleware adds private", { use: [closing, cacheControl(YEAR)] }, { expires: PAST }],
    [
      "if cacheControl adds private",
      { use: cacheControl("private"), handler: dated },
      { expires: undefined },
    ],
    [
      "if a final policy enforces private",
      {
        use: cacheControl({ private: true, final: true }),
        handler: reply("", { [CC]: YEAR, Expires: FUTURE }),
      },
      { [CC]: "private, max-age=31536000", expires: undefined },
    ],
    [
      "except for a date that the app has set",
      { use: cacheControl({ private: true, expires: new Date(FUTURE) }) },
      { expires: FUTURE },
    ],
  ]);

  test("with a shorter s-maxage", async () => {
    const server = await serve(hosts[1], cacheControl("max-age=600, s-maxage=20"), reply());
    const { expires, date } = (await server.get()).headers;
    expect(Date.parse(expires) - Date.parse(date)).toBe(20_000);
  });
});

describe("noTransform and compression", () => {
  const noTransform = () => cacheControl({ noTransform: true });
  const typed = (type) => (_req, res) => {
    res.setHeader("Content-Type", type).write("data: 1\n\n");
    res.end();
  };
  test.each([
    ["in the wrong order", [noTransform(), compression()], "text/event-stream", "gzip", 1],
    ["in the right order", [compression(), noTransform()], "text/event-stream", undefined, 0],
    ["on other text", [noTransform(), compression()], "text/plain", "gzip", 0],
  ])("%s", async (_name, use, type, coding, warnings) => {
    const reported = reports();
    const server = await serve(hosts[1], ...use, typed(type));
    for (const _round of [1, 2])
      check(await server.get({ "accept-encoding": "gzip" }), { "content-encoding": coding });
    const warning = expect.stringMatching(/Mount compression before cacheControl/);
    expect(reported).toEqual(Array(warnings).fill(warning));
  });
});

test.each([
  [{ maxAge: "soon", statuses: [] }, ["maxAge", "statuses"]],
  [{ maxAge: "soon", cdn: {} }, ["maxAge", "cdn"]],
  [{ maxAge: 5, statuses: [99], cdn: { maxAge: "soon" } }, ["cdn.maxAge", "statuses"]],
])("each mistake in %o is reported, once", (options, names) => {
  const { problems } = thrownBy(() => cacheControl(options));
  expect(problems.map(({ option }) => option)).toEqual(names);
});
