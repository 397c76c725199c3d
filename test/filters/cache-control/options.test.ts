import express from "express";
import { cacheControl, conditional, cookieAllowlist } from "http-filters";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { folderWith } from "../../support/files.js";
import { boom, http1Hosts, onHosts, reply } from "../../support/hosts.js";
import { check, refuses, reports, table } from "../../support/table.js";
import { mayWarn } from "../../support/warnings.js";

mayWarn(/an HTML file .* got a lifetime of over a day/);

const CC = "cache-control";
const year = cacheControl({ public: true, maxAge: "1y", sMaxAge: "1h", immutable: true });
const YEAR = { [CC]: "public, max-age=31536000, s-maxage=3600, immutable" };
const NONE = { [CC]: undefined, expires: undefined };
const PAST = "Thu, 01 Jan 1970 00:00:01 GMT";
const cookie = reply("", { "Set-Cookie": "a=1" });
const own = reply("", { [CC]: "max-age=5" });

table([
  ...[200, 203, 204, 206, 301, 304, 308].map((status) => [
    `a ${status}`,
    { use: year, handler: reply("", {}, status) },
    { status, ...YEAR },
  ]),
  ...[201, 302, 404, 500].map((status) => [
    `a ${status}`,
    { use: year, handler: reply("", {}, status) },
    { status, ...NONE },
  ]),
  ["HEAD", { use: year, method: "HEAD" }, YEAR],
  ["POST", { use: year, method: "POST" }, NONE],
  [
    "other statuses",
    { use: cacheControl({ maxAge: 5, statuses: "200, 404" }), handler: reply("", {}, 404) },
    { status: 404, [CC]: "max-age=5" },
  ],
  [
    "the other directives",
    {
      use: cacheControl({
        maxAge: 0,
        noTransform: true,
        proxyRevalidate: true,
        staleWhileRevalidate: "1m",
        staleIfError: "1d",
        public: false,
      }),
    },
    {
      [CC]: "max-age=0, no-transform, proxy-revalidate, stale-while-revalidate=60, stale-if-error=86400",
    },
  ],
  [
    "noCache",
    { use: cacheControl({ noCache: true, mustRevalidate: true }) },
    { [CC]: "no-cache, must-revalidate", expires: PAST },
  ],
  [
    "noStore on everything",
    { use: cacheControl({ noStore: true }), method: "POST", handler: boom },
    { status: 500, [CC]: "no-store", expires: PAST },
  ],
  ["no Expires", { use: cacheControl({ maxAge: 5, expires: false }) }, { expires: undefined }],
  [
    "a fixed Expires",
    { use: cacheControl({ expires: new Date("2040-01-01") }) },
    { [CC]: undefined, expires: "Sun, 01 Jan 2040 00:00:00 GMT" },
  ],
  [
    "an upstream's Date",
    { use: cacheControl({ maxAge: 60 }), handler: reply("", { Date: PAST }) },
    { expires: "Thu, 01 Jan 1970 00:01:01 GMT" },
  ],
  [
    "vary",
    { use: cacheControl({ maxAge: 5, vary: "Cookie" }), handler: reply("", { Vary: "Accept" }) },
    { vary: "Accept, Cookie" },
  ],
  [
    "the handler's own wins",
    { use: year, handler: own },
    { [CC]: "max-age=5", expires: undefined },
  ],
  [
    "the handler's own wins even if it equals the file server's default",
    { use: year, handler: reply("", { [CC]: "public, max-age=0" }) },
    { [CC]: "public, max-age=0" },
  ],
  [
    "override",
    { use: cacheControl({ maxAge: 9, override: true }), handler: own },
    { [CC]: "max-age=9" },
  ],
  [
    "the route beats the app",
    { use: [cacheControl({ noStore: true, override: true }), year] },
    YEAR,
  ],
  [
    "the route's statuses beat the app's",
    { use: [year, cacheControl({ maxAge: 5, statuses: [404] })] },
    NONE,
  ],
  [
    "the app's noStore covers what the route leaves",
    { use: [cacheControl({ noStore: true }), year], handler: boom },
    { status: 500, [CC]: "no-store" },
  ],
  [
    "a route that only adds to Vary",
    { use: [year, cacheControl({ vary: "Cookie" })] },
    { ...YEAR, vary: "Cookie" },
  ],
  ["mounted twice", { use: [year, year] }, YEAR],
  [
    "a function sees the status",
    { use: cacheControl((_req, res) => ({ maxAge: res.statusCode })), handler: reply("", {}, 203) },
    { status: 203, [CC]: "max-age=203" },
  ],
  ["a function with no opinion", { use: [year, cacheControl(() => undefined)] }, YEAR],
  ["a cookie", { use: year, handler: cookie }, { [CC]: "private, max-age=31536000, immutable" }],
  [
    "a cookie, with no word on sharing",
    { use: cacheControl({ maxAge: 5 }), handler: cookie },
    { [CC]: "private, max-age=5" },
  ],
  [
    "a cookie, with only Expires, leaves the browser its lifetime",
    { use: cacheControl(() => ({ expires: new Date(Date.now() + 3_600_000) })), handler: cookie },
    { [CC]: /^private, max-age=(?:359\d|3600)$/, Expires: PAST },
  ],
  [
    "a cookie that an outer allowlist drops",
    { use: [cookieAllowlist({ allow: [] }), year], handler: cookie },
    YEAR,
  ],
  [
    "a cookie that an inner allowlist drops",
    { use: [year, cookieAllowlist({ allow: [] })], handler: cookie },
    YEAR,
  ],
]);

onHosts((start) => {
  test("Expires agrees with Date", async () => {
    const { headers } = await (await start(cacheControl({ maxAge: "5m" }), reply())).get();
    expect(Date.parse(headers.expires) - Date.parse(headers.date)).toBe(300_000);
  });

  test.each([boom, async () => ({ maxAge: 5 }), () => ({ maxAge: "soon" })])(
    "a faulty function gives a 500",
    async (choose) => {
      const reported = reports();
      check(await (await start(year, cacheControl(choose), reply())).get(), {
        status: 500,
        [CC]: "no-store",
      });
      expect(reported).toEqual([expect.stringMatching(/^cacheControl: /)]);
    },
  );
});

refuses(cacheControl, [
  [undefined, "options", /directive/],
  [{ public: false }, "options", /directive/],
  [{ "max-age": 5 }, "max-age", /"maxAge"/],
  [{ maxAge: 31_536_000_000 }, "maxAge", /not milliseconds/],
  [{ public: true, private: true }, "public", /contradicts private/],
  [{ private: true, sMaxAge: 5 }, "sMaxAge", /contradicts private/],
  [{ noStore: true, maxAge: 5 }, "maxAge", /contradicts noStore/],
  [{ noCache: true, immutable: true }, "immutable", /contradicts noCache/],
  [{ mustRevalidate: true, staleIfError: 5 }, "staleIfError", /contradicts mustRevalidate/],
  [{ maxAge: 5, expires: new Date("x") }, "expires", /valid Date/],
  [{ maxAge: 5, statuses: [99] }, "statuses", /200 to 599/],
  [{ maxAge: 5, vary: "a:b" }, "vary", /names/],
]);

describe("a handler's public, max-age=0 is not taken for a file server's", () => {
  const OWN = { [CC]: "public, max-age=0" };
  const [DATED, RANGED, TAGGED] = [
    { "Last-Modified": PAST },
    { "Accept-Ranges": "bytes" },
    { ETag: '"a"' },
  ];
  const row = (name, ...parts) => [
    name,
    { use: year, handler: reply("hello", Object.assign({}, ...parts)) },
    OWN,
  ];
  table([
    row("before Last-Modified", OWN, DATED),
    row("before both validators", OWN, DATED, TAGGED),
    row("after Accept-Ranges, with no validator", RANGED, OWN, { "Content-Type": "text/plain" }),
    row("some way after Accept-Ranges", RANGED, TAGGED, OWN, DATED),
    row("before Accept-Ranges", OWN, RANGED, DATED),
  ]);
});

describe("a file server's is replaced", () => {
  const folder = folderWith({ "index.html": "a" });
  const known = conditional({ validators: () => ({ etag: 1, lastModified: PAST }) });
  const row = (name, options, ...more) => [
    name,
    { use: [year, ...more], handler: express.static(folder, options) },
    YEAR,
  ];
  table(
    [
      row("with no tag", { etag: false }),
      row("with no date", { lastModified: false }),
      row("after validators", {}, known),
    ],
    http1Hosts,
  );
});

onHosts((start) => {
  test("Expires is right for a hundred lifetimes", async () => {
    const server = await start(
      cacheControl((req) => ({ maxAge: req.headers.age })),
      reply(),
    );
    for (let age = 1; age <= 100; age++) {
      const { expires, date } = (await server.get({ age })).headers;
      expect(Date.parse(expires) - Date.parse(date)).toBe(age * 1000);
    }
  });
}, http1Hosts.slice(-1));

refuses(cacheControl, [[{ maxAge: 5, statuses: [] }, "statuses", /List a status/]]);

const fileWith = (policy) =>
  reply("", {
    "Accept-Ranges": "bytes",
    "Cache-Control": policy,
    "Last-Modified": new Date(0).toUTCString(),
  });

table([
  [
    "a response that sends no Date gets none",
    {
      use: cacheControl({ maxAge: 5 }),
      handler: (_req, res) => Object.assign(res, { sendDate: false }).end(),
    },
    { date: undefined, expires: /GMT/ },
  ],
  [
    "a file server's chosen lifetime is not its default",
    { use: cacheControl({ maxAge: 5 }), handler: fileWith("public, max-age=60") },
    { "cache-control": "public, max-age=60" },
  ],
  [
    "override takes the handler's Expires away with its policy",
    {
      use: cacheControl({ private: true, override: true }),
      handler: reply("", { "Cache-Control": "public", Expires: "Sun, 01 Jan 2040 00:00:00 GMT" }),
    },
    { "cache-control": "private", expires: undefined },
  ],
]);

onHosts((start) => {
  test("Date is from the same clock as Expires", async () => {
    const server = await start(cacheControl({ maxAge: 5 }), reply());
    vi.setSystemTime(new Date("2040-01-01"));
    onTestFinished(() => void vi.useRealTimers());
    check(await server.get(), {
      date: "Sun, 01 Jan 2040 00:00:00 GMT",
      expires: "Sun, 01 Jan 2040 00:00:05 GMT",
    });
  });
});
