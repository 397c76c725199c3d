import { cors, preflight } from "http-filters";
import { describe, expect, test } from "vitest";
import { boom, onHosts, reply } from "../../support/hosts.js";
import { A, B, check, refuses, table } from "../../support/table.js";
import { mayWarn } from "../../support/warnings.js";

mayWarn(/only true allows|an earlier cors has already/);

mayWarn(/a handler exposes the headers "X"/);

const ALLOW = "access-control-allow-origin";
const from = (origin, options = {}, more = {}) => ({
  use: cors({ origin: A, ...options }),
  ...more,
  headers: { ...(origin && { origin }), ...more.headers },
});
const DENIED = {
  [ALLOW]: undefined,
  "access-control-allow-credentials": undefined,
  vary: "Origin",
  body: "hello",
};

describe("origins", () => {
  const cases = [
    [new Set([A]), [A], [B]],
    [[new URL(A)], [A], [B]],
    [
      "https://App.Example.com/, http://localhost:3000",
      [A, "http://localhost:3000"],
      ["http://localhost", `${A}/`, A.toUpperCase(), "null"],
    ],
    [
      "https://app.example.com:443, https://bücher.example",
      [A, "https://xn--bcher-kva.example"],
      [`${A}:443`],
    ],
    [
      "Capacitor://LocalHost, http://[::1]:8080",
      ["capacitor://localhost", "http://[::1]:8080"],
      ["ionic://localhost"],
    ],
    [
      "https://*.example.com",
      [A, "https://a.b.example.com"],
      [
        "https://example.com",
        "https://evilexample.com",
        "http://a.example.com",
        `${A}:8443`,
        `${A}.evil.net`,
        "https://.example.com",
        "https://*.example.com",
        "https://evil.net/.example.com",
      ],
    ],
    [
      "http://localhost:*",
      ["http://localhost", "http://localhost:5173"],
      ["http://localhost.evil.net", "http://localhost:*", "http://localhost:1@evil.net"],
    ],
    [/^https:\/\/(app|www)\.example\.com$/g, [A, A], [B]],
    [/.*$/, [A], ["null", `${A}, ${B}`]],
    [[A, "null"], [A, "null"], [B]],
    [(origin) => origin !== B, [A], [B, "null", "nonsense", `${A}/path`]],
    [async (origin) => (origin === A ? true : "yes"), [A], [B]],
  ];
  onHosts((start) => {
    test.each(cases)("%o", async (origin, allowed, denied) => {
      const server = await start(cors({ origin }), reply());
      for (const each of allowed)
        check(await server.get({ origin: each }), { [ALLOW]: each, vary: "Origin" });
      for (const each of denied) check(await server.get({ origin: each }), DENIED);
    });
  });
});

describe("actual requests", () => {
  const upstream = reply("hello", {
    [ALLOW]: "*",
    "Access-Control-Allow-Credentials": "true",
    "Access-Control-Expose-Headers": "X",
  });
  const strict = (origin, headers = {}) =>
    from(origin, { rejectDisallowed: true }, { method: "POST", headers });
  table([
    [
      "credentials and exposed headers",
      from(A, { credentials: true, exposedHeaders: "ETag,X-Total" }),
      {
        [ALLOW]: A,
        "access-control-allow-credentials": "true",
        "access-control-expose-headers": "ETag, X-Total",
      },
    ],
    ["no Origin", from(undefined), DENIED],
    ["* with no Origin", from(undefined, { origin: "*" }), { [ALLOW]: "*", vary: undefined }],
    [
      "true means *, and covers null",
      from("null", { origin: true }),
      { [ALLOW]: "*", vary: undefined },
    ],
    [
      "Vary is merged",
      from(A, {}, { handler: reply("", { Vary: "Accept" }) }),
      { vary: "Accept, Origin" },
    ],
    ["the handler throws", from(A, {}, { handler: boom }), { status: 500, [ALLOW]: A }],
    [
      "a redirect",
      from(A, {}, { handler: reply("", { Location: "/x" }, 302) }),
      { status: 302, [ALLOW]: A },
    ],
    [
      "an upstream's are replaced",
      from(A, {}, { handler: upstream }),
      { [ALLOW]: [A], "access-control-expose-headers": undefined },
    ],
    ["an upstream's are removed", from(B, {}, { handler: upstream }), DENIED],
    [
      "OPTIONS that is no preflight",
      from(A, {}, { method: "OPTIONS" }),
      { body: "hello", [ALLOW]: A },
    ],
    [
      "the first mounted has the last word",
      { ...from(B), use: [cors({ origin: A }), cors({ origin: "*" })] },
      DENIED,
    ],
    [
      "a predicate that throws",
      from(A, { origin: boom }),
      { status: 500, [ALLOW]: undefined, vary: "Origin" },
    ],
    [
      "a predicate that throws 'route'",
      from(A, { origin: () => Promise.reject("route") }),
      { status: 500 },
    ],
    [
      "npm's callback form that cannot be told from its text ends no process",
      from(A, { origin: (_o, k) => void setImmediate(k, null, true) }),
      { status: 500, [ALLOW]: undefined },
    ],
    [
      "a function that only looks like that",
      from(A, { origin: (o, r) => [(each) => each === A].some((r) => r(o)) && r.method === "GET" }),
      { [ALLOW]: A },
    ],
    [
      "rejected",
      strict(B),
      {
        status: 403,
        body: /origin.*not allowed/,
        [ALLOW]: undefined,
        vary: "Origin, Sec-Fetch-Site",
      },
    ],
    ["not rejected: allowed", strict(A), { [ALLOW]: A }],
    ["not rejected: no Origin", strict(undefined), { body: "hello" }],
    [
      "not rejected: a same-origin form",
      strict("null", { "sec-fetch-site": "same-origin" }),
      { body: "hello" },
    ],
    [
      "not rejected: the same Host",
      strict("https://api.test", { host: "API.test:443" }),
      { body: "hello" },
    ],
    [
      "rejected: another port",
      strict("https://api.test:8443", { host: "api.test" }),
      { status: 403 },
    ],
    [
      "rejected: the browser outranks Host",
      strict("http://api.test", { host: "api.test", "sec-fetch-site": "cross-site" }),
      { status: 403 },
    ],
  ]);
});

describe.each([cors, preflight])("preflights to %o", (factory) => {
  const asking = (method, names, options = {}, origin = A) => ({
    use: factory({ origin: A, ...options }),
    method: "OPTIONS",
    headers: {
      origin,
      "access-control-request-method": method,
      ...(names && { "access-control-request-headers": names }),
    },
  });
  const VARY = "Access-Control-Request-Method, Access-Control-Request-Headers";
  const refusal = (body) => ({
    status: 403,
    body,
    [ALLOW]: undefined,
    "content-type": /^text\/plain/,
    vary: `Origin, ${VARY}`,
  });
  const many = (count) => Array.from({ length: count }, (_, at) => `x-${at}`).join();
  table([
    [
      "the defaults",
      asking("PUT", "authorization,x-a"),
      {
        status: 204,
        [ALLOW]: A,
        "access-control-allow-methods": "GET, HEAD, PUT, PATCH, POST, DELETE",
        "access-control-allow-headers": "authorization, x-a",
        "access-control-max-age": "3600",
        "content-length": undefined,
        vary: `Origin, ${VARY}`,
      },
    ],
    ["any origin", asking("PUT", "", { origin: "*" }), { status: 204, [ALLOW]: "*", vary: VARY }],
    [
      "wildcards with credentials",
      asking("PURGE", "authorization", { credentials: true, methods: "*", allowedHeaders: "*" }),
      {
        status: 204,
        "access-control-allow-methods": "PURGE",
        "access-control-allow-headers": "authorization",
        "access-control-allow-credentials": "true",
      },
    ],
    [
      "POST needs no listing",
      asking("POST", "x-a", { methods: "put", allowedHeaders: ["X-A"] }),
      { status: 204, "access-control-allow-methods": "PUT" },
    ],
    [
      "maxAge 0 and another status",
      asking("GET", "", { maxAge: 0, optionsSuccessStatus: 200 }),
      { "access-control-max-age": "0", body: "" },
    ],
    [
      "preflightContinue",
      asking("PUT", "", { preflightContinue: true }),
      { body: "hello", [ALLOW]: A },
    ],
    [
      "preflightContinue still refuses",
      asking("PUT", "", { preflightContinue: true }, B),
      refusal(/"origin"/),
    ],
    ["a method", asking("PURGE"), refusal(/"methods"/)],
    ["a lower-case method", asking("patch"), refusal(/upper case/)],
    [
      "a header",
      asking("PUT", "x-b", { allowedHeaders: "X-A" }),
      refusal(/"x-b".*"allowedHeaders"/),
    ],
    ["an invalid name", asking("PUT", "a b"), refusal(/not a header name/)],
    ["128 headers", asking("PUT", many(128)), { status: 204 }],
    ["129 headers", asking("PUT", many(129)), refusal(/128/)],
    [
      "only commas",
      asking("PUT", ",".repeat(15_000)),
      { status: 204, "access-control-allow-headers": undefined },
    ],
  ]);
});

describe("preflight() alone", () => {
  table([
    [
      "leaves other requests untouched",
      { use: preflight({ origin: A, rejectDisallowed: true }), headers: { origin: B } },
      { vary: undefined, body: "hello" },
    ],
  ]);
});

onHosts((start) => {
  test.each([
    [A, "http://app.example.com", /scheme differs/],
    [A, `${A}:8443`, /port differs/],
    ["https://example.com", "https://www.example.com", /"www\." differs/],
    ["https://*.example.com", "https://example.com", /only subdomains/],
    [A, B, /option "origin"\.$/],
  ])("onDenied explains %s against %s, once", async (listed, origin, message) => {
    const denials = [];
    const filter = cors({ origin: listed, onDenied: (denial) => denials.push(denial) });
    const server = await start(filter, filter, reply());
    await server.get({ origin });
    await server.get({ origin: server.url });
    await server.get();
    expect(denials).toEqual([
      { reason: "origin", origin, message: expect.stringMatching(message), req: expect.anything() },
    ]);
  });
});

refuses(cors, [
  [undefined, "origin", /List the origins/],
  [{ origin: A, credentails: true }, "credentails", /Did you mean "credentials"/],
  [{ origins: A }, "origins", /"origin"/],
  ...[undefined, [], " , "].map((origin) => [{ origin }, "origin", /List the origins/]),
  ...[
    ["example.com", /scheme/],
    ["localhost:3000", /scheme/],
    ["app.example.com", /as in "https:\/\/app.example.com"/],
    [`${A}/api`, /no path/],
    [new URL(`${A}/?a`), /no path/],
    ["https://user@example.com", /a host/],
    ["https://example.com:99999", /a host/],
    [`['${A}']`, /quotes/],
    [["*", A], /alone/],
    ["https://*.com", /top-level/],
    ["https://*.com.", /top-level/],
    ["https://*", /whole subdomains/],
    ["https://*example.com", /whole subdomains/],
    [/example\.com/, /\$/],
    [/a\.com|b\.com$/, /\$/],
    [/(a\.com$|b\.com)/, /\$/],
    [/a\.com\$/, /\$/],
    [/a\.com($)?/, /\$/],
    [[A, () => true], /alone/],
    [false, /Use "\*"/],
  ].map(([origin, fix]) => [{ origin }, "origin", fix]),
  ...["*", true, [A, "null"]].map((origin) => [
    { origin, credentials: true },
    "origin",
    /any site/,
  ]),
  [{ origin: A, credentials: true, exposedHeaders: "*" }, "exposedHeaders", /List the headers/],
  [{ origin: A, allowedHeaders: "X-A\r\nX-B: 1" }, "allowedHeaders", /names/],
  [{ origin: A, optionsSuccessStatus: 404 }, "optionsSuccessStatus", /200 to 299/],
]);
