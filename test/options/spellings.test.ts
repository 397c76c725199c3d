import * as lib from "http-filters";
import { describe, expect, test } from "vitest";
import { parseSize } from "../../src/options/values.js";
import { hosts, reply, serve, stream } from "../support/hosts.js";
import { A, B, check, refuses, reports, table } from "../support/table.js";

const { cacheControl, conditional, cookieAllowlist, cors, timing, when } = lib;
const connect = [hosts[3]];

const spellings = (a, b) => [
  `${a}\n${b}\n`,
  `${a}\r\n${b}`,
  JSON.stringify([a, b]),
  `[\n  "${a}",\n  "${b}"\n]`,
  `"${a},${b}"`,
  `'${a}, ${b}'`,
  `'${JSON.stringify([a, b])}'`,
  `"${JSON.stringify([a, b])}"`,
  `"${a}", "${b}"`,
  `'${a}','${b}'`,
];
const words = (a, b) => [...spellings(a, b), `${a} ${b}`, `${a}; ${b};`, `"${a}\t${b}"`];
const cookies = reply("", { "Set-Cookie": ["sid=1", "x=1", "csrf=1"] });
const row = (text, request, expected) => [JSON.stringify(text), request, expected];

describe("lists", () => {
  table(
    [
      ...spellings("sid", "csrf").map((allow) =>
        row(
          allow,
          { use: cookieAllowlist({ allow }), handler: cookies },
          { cookies: ["sid=1", "csrf=1"] },
        ),
      ),
      ...words(A, B).map((origin) =>
        row(
          origin,
          { use: cors({ origin }), headers: { origin: B } },
          { "access-control-allow-origin": B },
        ),
      ),
      ...words("X-A", "X-B").map((vary) =>
        row(vary, { use: cacheControl({ vary }) }, { vary: "X-A, X-B" }),
      ),
      ...words(404, 200).map((statuses) =>
        row(
          statuses,
          { use: cacheControl({ maxAge: 5, statuses }) },
          { "cache-control": "max-age=5" },
        ),
      ),
      ...spellings("/a", "/b").map((test) =>
        row(test, { use: when(test, cors({ origin: A })), path: "/b" }, { vary: "Origin" }),
      ),
    ],
    connect,
  );

  test.each(["sid csrf", "sid\\ncsrf", "sid\u200b", "/^sid/", "undefined"])(
    "the cookie name %j gets a warning",
    (allow) => {
      const reported = reports();
      cookieAllowlist({ allow });
      expect(reported).toEqual([expect.stringMatching(/read as one cookie name/)]);
    },
  );

  test("a cookie name with a space or brackets stays one name", async () => {
    reports();
    const handler = reply("", { "Set-Cookie": ["a b=1", "a=1", "c[d]=1"] });
    const server = await serve(hosts[3], cookieAllowlist({ allow: "a b, c[d]" }), handler);
    check(await server.get(), { cookies: ["a b=1", "c[d]=1"] });
  });

  refuses(
    cookieAllowlist,
    ["[sid, csrf]", "['sid', 'csrf']", '["sid", "csrf",]', '"sid, csrf', "“sid”", "{sid}"].map(
      (allow) => [{ allow }, "allow", /JSON array/],
    ),
  );
  refuses(cors, [[{ origin: A, methods: "'PUT, PATCH" }, "methods", /names/]]);
});

describe("booleans, sizes and header text", () => {
  const CC = "cache-control";
  const echo = (req, res) => res.end(req.headers.cookie);
  table(
    [
      [
        "TRUE",
        { use: cors({ origin: A, credentials: "TRUE" }), headers: { origin: A } },
        { "access-control-allow-credentials": "true" },
      ],
      [
        "False",
        { use: cacheControl({ maxAge: '"5m"', public: " False\r", expires: "false" }) },
        { [CC]: "max-age=300", expires: undefined },
      ],
      ["origin", { use: cors({ origin: "true" }) }, { "access-control-allow-origin": "*" }],
      [
        "timing",
        { use: timing({ header: "false", log: "false", serverTiming: '"true"' }) },
        { false: undefined, "request-time": undefined, "server-timing": /total/ },
      ],
      ...[
        ["True", "a=1"],
        ["False", "a=1; b=1"],
      ].map(([request, body]) => [
        `request ${request}`,
        {
          use: cookieAllowlist({ allow: "a", request }),
          handler: echo,
          headers: { cookie: "a=1; b=1" },
        },
        { body },
      ]),
      [
        "a size",
        { use: conditional({ maxBuffer: "1kb" }), handler: stream(["a".repeat(1024)]) },
        { etag: /^"/ },
      ],
      ...["public, max-age=60", '"Max-Age = 60; PUBLIC"', 'Cache-Control: public,max-age="60"'].map(
        (text) =>
          row(text, { use: cacheControl(text) }, { [CC]: "public, max-age=60", expires: /GMT/ }),
      ),
      ["text from a function", { use: cacheControl(() => "no-store") }, { [CC]: "no-store" }],
    ],
    connect,
  );

  test.each([
    ["64kb", 65_536],
    ["1.5 GB", 1_610_612_736],
    ["2MiB", 2_097_152],
    ["10b", 10],
    ...["64k", "1,5mb", "mb", "-1kb", "1 kbit"].map((text) => [text, undefined]),
  ])("the size %j is %o bytes", (text, bytes) => expect(parseSize(text)).toBe(bytes));

  refuses(cacheControl, [
    ["public, private", "public", /contradicts/],
    ["max-age=5, max-age=9", "options", /twice/],
    ["max-age=", "maxAge", /seconds/],
    ["max-age=soon", "maxAge", /seconds/],
    ...["maxage=5", "max-age"].map((text) => [text, "options", /Use directives/]),
    ["", "options", /directive/],
  ]);
  refuses(timing, [[{ header: "true" }, "header", /header name/]]);
  refuses(conditional, [[{ maxBuffer: "64k" }, "maxBuffer", /64kb/]]);
});

describe("a factory that is mounted without being called", () => {
  const names =
    "timing cookieAllowlist cors preflight cacheControl conditional contentCache ranges filter filters when";
  table(
    names
      .split(" ")
      .map((name) => [
        name,
        { use: Reflect.get(lib, name) },
        { status: 500, body: new RegExp(`Call the factory: app.use\\(${name}\\(`) },
      ]),
    connect,
  );
});
