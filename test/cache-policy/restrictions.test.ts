// A restriction suits every response, and a policy is all of its headers.

import { cacheControl, conditional, contentCache, filter, ranges } from "http-filters";
import { describe, test } from "vitest";
import { hosts, onHosts, reply, serve } from "../support/hosts.js";
import { noStoreListener } from "../support/no-store-listener.js";
import { check, table } from "../support/table.js";

const [CC, CDN] = ["cache-control", "cdn-cache-control"];
const ASK = "private, no-cache";
const HOLDS = { "if-none-match": '"v1"' };
const ask = cacheControl(ASK);
const year = cacheControl({ public: true, maxAge: "1y", immutable: true });
const failing = (use, headers = {}) => ({ use, handler: reply("", headers, 404) });
const knowing = (headers) => conditional({ validators: () => ({ etag: "v1", headers }) });
const setting = (headers) => (_req, res, next) => {
  for (const [name, value] of Object.entries(headers)) res.setHeader(name, value);
  next();
};

const EDGES = {
  [CDN]: "max-age=9",
  "cloudflare-cdn-cache-control": "max-age=9",
  "surrogate-control": "max-age=9",
  "edge-control": "max-age=9",
  "x-accel-expires": "9",
};
const WHOLE = { ...EDGES, [CC]: "public, max-age=9", expires: "Sun, 01 Jan 2040 00:00:00 GMT" };
const none = (headers) => Object.fromEntries(Object.keys(headers).map((name) => [name, undefined]));

describe("a restriction", () => {
  const on404 = (name, use, policy, more = {}) => [
    name,
    failing(use),
    { status: 404, [CC]: policy, ...more },
  ];
  table([
    ...[201, 302, 307, 401, 404, 500].map((status) => [
      `goes on a ${status}`,
      { use: ask, handler: reply("", {}, status) },
      { status, [CC]: ASK, expires: /1970/ },
    ]),
    ["goes on the response to a write", { use: ask, method: "POST" }, { [CC]: ASK }],
    on404("goes without its lifetime", cacheControl("private, max-age=60"), ASK, {
      expires: undefined,
    }),
    on404("goes without public", cacheControl("public, no-cache"), "no-cache"),
    on404("steps in for a route's lifetime", [ask, year], ASK),
    on404("adds to a route's", [cacheControl("private"), cacheControl("public, no-cache")], ASK),
    on404(
      "is not repeated by a second mount",
      [cacheControl("private"), cacheControl("private")],
      "private",
    ),
    on404("the app's no-store beats a route's", [cacheControl("no-store"), ask], "no-store"),
    on404("of a route beats the app's", [ask, cacheControl("no-store")], "no-store"),
    on404("is bound by statuses", cacheControl({ noStore: true, statuses: [200] }), undefined),
    on404("goes to a CDN too", cacheControl({ cdn: "private, max-age=5" }), undefined, {
      [CDN]: ASK,
    }),
    [
      "yields to the handler's",
      failing(ask, { [CC]: "max-age=5" }),
      { status: 404, [CC]: "max-age=5" },
    ],
    [
      "for CDNs is not sent beside the handler's no-store",
      failing(cacheControl({ cdn: "no-cache" }), { [CC]: "no-store" }),
      { status: 404, [CDN]: undefined },
    ],
    [
      "with override, does not loosen the handler's no-store on an error",
      failing(cacheControl({ private: true, override: true }), { [CC]: "no-store" }),
      { status: 404, [CC]: "no-store" },
    ],
    [
      "becomes private beside a cookie",
      failing(cacheControl("no-cache"), { "Set-Cookie": "a=1" }),
      { status: 404, [CC]: ASK },
    ],
    on404(
      "from validators stays",
      knowing({ ...WHOLE, [CC]: "private, max-age=5" }),
      ASK,
      none(EDGES),
    ),
    [
      "from the handler stays on a 412",
      {
        use: conditional(),
        handler: reply("", {
          ...WHOLE,
          [CC]: "private",
          "x-accel-expires": "0",
          Pragma: "no-cache",
        }),
        headers: { "if-match": '"a"' },
      },
      { status: 412, ...none(WHOLE), [CC]: ASK, "x-accel-expires": "0", pragma: "no-cache" },
    ],
    [
      "from the handler stays on a 416",
      { use: ranges(), handler: reply("a", { [CC]: "no-cache" }), headers: { range: "bytes=5-" } },
      { status: 416, [CC]: "no-cache" },
    ],
    [
      "is all that a filter's error keeps",
      { use: [setting({ ...WHOLE, [CDN]: "no-store" }), filter(() => ({ status: 403 }))] },
      { status: 403, ...none(WHOLE), [CDN]: "no-store" },
    ],
    [
      "where its 200 keeps the whole policy",
      { use: [setting(WHOLE), filter(() => ({ status: 200 }))] },
      WHOLE,
    ],
  ]);

  onHosts((start) => {
    test("is all that a GET with a body gets", async () => {
      const server = await start(year, reply());
      const headers = { "content-length": 1 };
      check(await server.send({ headers, body: "a" }), { [CC]: ASK });
      check(await server.get({ "content-length": 0 }), { [CC]: /immutable/ });
    });
  });
});

describe("every header of a policy", () => {
  const own = reply("", { ...WHOLE, Pragma: "no-cache" });
  const GONE = { ...none(EDGES), pragma: undefined };
  const NO_OTHER_EDGE = {
    "surrogate-control": "no-store",
    "edge-control": "no-store",
    "x-accel-expires": "0",
  };
  const NO_EDGE = {
    ...NO_OTHER_EDGE,
    [CDN]: "no-store",
    "cloudflare-cdn-cache-control": "no-store",
  };
  const overriding = (options, headers) => ({
    use: cacheControl({ ...options, override: true }),
    handler: reply("", headers),
  });
  const besideCookie = (headers) => ({
    use: ask,
    handler: reply("", { ...headers, "Set-Cookie": "a=1" }),
  });
  table([
    [
      "that restricts stays under an override with no lifetime",
      overriding(
        { noCache: true },
        { [CC]: "private, max-age=5, no-transform", [CDN]: "no-store" },
      ),
      { [CC]: `${ASK}, no-transform`, [CDN]: "no-store" },
    ],
    [
      "that restricts a proxy stays under an override with a private lifetime",
      overriding({ private: true, maxAge: 5 }, { [CC]: "no-store", "X-Accel-Expires": "0" }),
      { [CC]: "private, max-age=5", "x-accel-expires": "0" },
    ],
    ...[
      ["X-Accel-Expires", "0", "0"],
      ["Surrogate-Control", 'content="ESI/1.0"', 'content="ESI/1.0"'],
      ["Surrogate-Control", 'max-age=9+60;edge, content="ESI/1.0"', 'no-store, content="ESI/1.0"'],
      ["Edge-Control", "!no-store, cache-maxage=1d, dca=esi", "no-store, dca=esi"],
      [CDN, "public, max-age=9, x-mine", "private, max-age=9, x-mine"],
    ].map(([name, value, sent]) => [
      `loses only what grants reuse, so beside a cookie ${value} is ${sent}`,
      besideCookie({ [name]: value }),
      { [name]: sent },
    ]),
    [
      "is restricted under no-store with override",
      { use: cacheControl({ noStore: true, override: true }), handler: own },
      { ...NO_EDGE, [CC]: "no-store", pragma: "no-cache" },
    ],
    [
      "is restricted on an error under no-store with override",
      failing(cacheControl({ noStore: true, override: true }), EDGES),
      { status: 404, ...NO_EDGE, [CC]: "no-store" },
    ],
    [
      "goes under a lifetime with override",
      { use: cacheControl({ maxAge: 5, expires: false, override: true }), handler: own },
      { ...GONE, [CC]: "max-age=5", expires: undefined },
    ],
    [
      "an override for CDNs alone takes only theirs",
      { use: cacheControl({ cdn: "max-age=5", override: true }), handler: own },
      { ...GONE, [CDN]: "max-age=5", [CC]: WHOLE[CC], pragma: "no-cache" },
    ],
    ...[{ Pragma: "no-cache" }, { Expires: "0" }].map((headers) => [
      `of the handler's counts, so ${Object.keys(headers)} keeps a lifetime off`,
      { use: [ask, year], handler: reply("", headers) },
      { [CC]: ASK },
    ]),
    [
      "Pragma: public does not keep a lifetime off",
      { use: year, handler: reply("", { Pragma: "public" }) },
      { [CC]: /immutable/ },
    ],
    [
      "no-store in one CDN header keeps the cdn lifetime off",
      {
        use: cacheControl({ cdn: "max-age=5" }),
        handler: reply("", { "Surrogate-Control": "no-store" }),
      },
      { [CDN]: undefined },
    ],
    [
      "is closed beside a cookie",
      { use: cacheControl({ maxAge: 5 }), handler: reply("", { ...EDGES, "Set-Cookie": "a=1" }) },
      { ...NO_OTHER_EDGE, [CDN]: "private, max-age=9", "cloudflare-cdn-cache-control": /^private/ },
    ],
    [
      "is private beside a cookie, even if the policy has only cdn",
      { use: cacheControl({ cdn: "max-age=5" }), handler: reply("", { "Set-Cookie": "a=1" }) },
      { [CC]: "private", [CDN]: "private, max-age=5" },
    ],
    [
      "is overwritten by a private 304 whose policy is chosen for each request",
      { use: [cacheControl(() => ASK), knowing({})], headers: HOLDS },
      {
        status: 304,
        [CDN]: ASK,
        "surrogate-control": "no-store",
        "edge-control": "no-store",
        "x-accel-expires": "0",
      },
    ],
    [
      "is overwritten by a no-cache 304 that sets a cookie",
      {
        use: conditional(),
        headers: HOLDS,
        handler: reply("", { ETag: '"v1"', [CC]: "no-cache", "Set-Cookie": "a=1" }),
      },
      { status: 304, "surrogate-control": "no-store" },
    ],
    [
      "a CDN's copy of s-maxage is its max-age",
      { use: [cacheControl(() => "public, max-age=600, s-maxage=5"), knowing({})], headers: HOLDS },
      { status: 304, [CDN]: "max-age=5, public" },
    ],
    [
      "a CDN's copy of Expires is a max-age",
      {
        use: [
          cacheControl(() => ({ public: true, expires: new Date(Date.now() + 60_000) })),
          knowing({}),
        ],
        headers: HOLDS,
      },
      { status: 304, [CDN]: /^public, max-age=(5\d|60)$/ },
    ],
  ]);

  onHosts((start) => {
    test("a route's CDN policy outlasts the app's override, on a miss and a hit", async () => {
      const server = await start(
        cacheControl({ maxAge: 5, override: true }),
        contentCache({ validators: () => ({ etag: 1 }) }),
        cacheControl({ cdn: "no-store" }),
        reply(),
      );
      for (const outcome of [/miss/, /hit/])
        check(await server.get(), {
          "cache-status": outcome,
          [CC]: "max-age=5",
          [CDN]: "no-store",
        });
    });
  });

  test("goes under a listener that removes them all", async () => {
    const server = await serve(hosts[1], noStoreListener, own);
    const authorization = "a";
    check(await server.get({ authorization }), { ...GONE, [CC]: "no-store", expires: undefined });
    const closed = { status: 304, "surrogate-control": "no-store", "x-accel-expires": "0" };
    check(await server.get({ authorization, "if-none-match": "*" }), closed);
  });
});

describe("a cacheControl that has nothing to say", () => {
  const handlers = { [CDN]: "max-age=9" };
  table([
    [
      "does not take the handler's CDN header for ours, which would spare it from override",
      {
        use: [cacheControl({ noStore: true, override: true }), cacheControl({ cdn: "max-age=5" })],
        handler: reply("", handlers),
      },
      { [CC]: "no-store", [CDN]: "no-store" },
    ],
    [
      "leaves the handler's CDN header alone under override",
      failing(cacheControl({ maxAge: 5, override: true }), handlers),
      { status: 404, ...handlers },
    ],
    [
      "adds no empty CDN header to a 304",
      {
        use: [cacheControl({ cdn: "max-age=5", statuses: [404] }), conditional()],
        handler: reply("", { ETag: '"v1"' }),
        headers: HOLDS,
      },
      { status: 304, [CC]: undefined, [CDN]: undefined },
    ],
  ]);
});
