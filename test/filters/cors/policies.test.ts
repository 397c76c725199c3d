import { cors, preflight } from "http-filters";
import { describe, expect, test } from "vitest";
import { boom, onHosts, reply } from "../../support/hosts.js";
import { A, B, check, gate, refuses, reports, table } from "../../support/table.js";

const ALLOW = "access-control-allow-origin";
const PREFLIGHT = {
  method: "OPTIONS",
  headers: { origin: A, "access-control-request-method": "PUT" },
};
const upstream = reply("hello", { [ALLOW]: "*", "Timing-Allow-Origin": "*" });

onHosts((start) => {
  test.each([
    [
      "https://PR-*.example.com",
      ["https://pr-1.example.com", "https://pr-a-b.example.com"],
      [
        "https://pr-1.a.example.com",
        "https://a.pr-1.example.com",
        "https://xpr-1.example.com",
        "https://pr-1.example.com:8",
        "http://pr-1.example.com",
        "https://pr-*.example.com",
      ],
    ],
    ["http://a-*-*-z.localhost:*", ["http://a-1-2-z.localhost:3000"], ["http://a-1-z.localhost"]],
    [
      "moz-extension://*, safari-web-extension://*",
      ["moz-extension://0f3c-77", "safari-web-extension://0F3C-77"],
      ["chrome-extension://abc", "moz-extension://", "moz-extension://a/b", "https://a.test"],
    ],
    ["file://, app://.", ["file://", "app://."], ["null", "file:///a", "app://a"]],
    [/.*$/, [A], ["file://", "app://."]],
    [() => true, [A], ["file://", "app://."]],
  ])("%o", async (origin, allowed, denied) => {
    const server = await start(cors({ origin }), reply());
    for (const each of allowed) check(await server.get({ origin: each }), { [ALLOW]: each });
    for (const each of denied) check(await server.get({ origin: each }), { [ALLOW]: undefined });
  });

  test("a list can change while the app runs, and one object is compiled once", async () => {
    let reads = 0;
    let options = {
      get origin() {
        return ++reads && A;
      },
    };
    const server = await start(
      cors(() => options),
      reply(),
    );
    check(await server.get({ origin: A }), { [ALLOW]: A });
    const readsToCompile = reads;
    check(await server.get({ origin: B }), { [ALLOW]: undefined });
    expect(reads).toBe(readsToCompile);
    options = { origin: B };
    check(await server.get({ origin: B }), { [ALLOW]: B });
  });
});

describe("a policy for each request", () => {
  const under = (choose, more = {}) => ({
    use: cors(choose),
    handler: upstream,
    headers: { origin: A },
    ...more,
  });
  const NOTHING = { [ALLOW]: undefined, vary: "Origin" };
  table([
    ["a promise", under(async () => ({ origin: A })), { [ALLOW]: A }],
    ["everyone still varies", under(() => ({ origin: "*" })), { [ALLOW]: "*", vary: "Origin" }],
    ["undefined", under(() => undefined), NOTHING],
    ["a throw", under(boom), { status: 500, ...NOTHING }],
    ["bad options", under(() => ({ origin: "*", credentials: true })), { status: 500, ...NOTHING }],
    ["true", under(() => true), { status: 500, body: /Pass an object/, ...NOTHING }],
    ["a preflight", under(() => ({ origin: A }), PREFLIGHT), { status: 204, [ALLOW]: A }],
    ["a preflight with none", under(() => undefined, PREFLIGHT), { status: 403 }],
    [
      "preflight()",
      { use: preflight(() => ({ origin: A })), ...PREFLIGHT },
      { status: 204, [ALLOW]: A },
    ],
    ["preflight() asks only for a preflight", { use: preflight(boom) }, { body: "hello" }],
  ]);
});

describe("exposeTiming", () => {
  const from = (origin, options) => ({
    use: cors(options),
    handler: upstream,
    headers: { origin },
  });
  const TIMING = "timing-allow-origin";
  table([
    ["allowed", from(A, { origin: A, exposeTiming: true }), { [TIMING]: A }],
    ["denied", from(B, { origin: A, exposeTiming: true }), { [TIMING]: undefined }],
    ["off leaves the handler's", from(B, { origin: A }), { [TIMING]: "*" }],
  ]);
});

test.each([
  ["https://*.vercel.app", true, 1],
  ["https://app-*.github.io", true, 1],
  ["https://*.co.uk:*", true, 1],
  ["https://*.netlify.app", false, 0],
  ["https://*.mine.vercel.app", true, 0],
  ["https://*.example.co.uk", true, 0],
  ["http://*.localhost", true, 0],
])("%s with credentials %s gets %i warnings", (origin, credentials, count) => {
  const reported = reports();
  for (const factory of [cors, preflight]) factory({ origin, credentials });
  expect(reported).toEqual(Array(count).fill(expect.stringContaining(origin)));
});

refuses(cors, [
  ...["https://a.*.example.com", "https://pr-*.com", "http://1*.168.1.1", "ftp://*"].map(
    (origin) => [{ origin }, "origin", /first label/],
  ),
]);

onHosts((start) => {
  const EXPOSED = "access-control-expose-headers";
  test.each([
    ["no exposedHeaders", { origin: A }, A, undefined, 1],
    ["a function that gives none", () => ({ origin: A }), A, undefined, 1],
    ["an empty list", { origin: A, exposedHeaders: [] }, A, undefined, 0],
    ["a list", { origin: A, exposedHeaders: "ETag" }, A, "ETag", 0],
    ["a denied origin", { origin: A }, B, undefined, 0],
  ])("a handler's own exposed headers, with %s", async (_name, options, origin, sent, warnings) => {
    const reported = reports();
    const server = await start(cors(options), reply("", { [EXPOSED]: "X-Total-Count" }));
    for (const _round of [1, 2]) check(await server.get({ origin }), { [EXPOSED]: sent });
    const warning = expect.stringMatching(/"X-Total-Count".*"exposedHeaders"/);
    expect(reported).toEqual(Array(warnings).fill(warning));
  });
});

table([
  [
    "an Origin that is too long to be one",
    { use: cors({ origin: /.*$/ }), headers: { origin: `https://${"a".repeat(400)}` } },
    { [ALLOW]: undefined },
  ],
  [
    "a preflight under an empty list of methods",
    {
      use: cors({ origin: A, methods: [] }),
      method: "OPTIONS",
      headers: { origin: A, "access-control-request-method": "GET" },
    },
    { status: 204, "access-control-allow-methods": undefined },
  ],
  [
    "a GET that looks like a preflight",
    { use: cors({ origin: A }), headers: PREFLIGHT.headers },
    { body: "hello" },
  ],
]);

onHosts((start) => {
  test("a preflight that something else answers while the app is asked", async () => {
    const [allowed, denials] = [gate(), []];
    const answering = (_req, res, next) => next(void setImmediate(() => res.end("first")));
    const server = await start(
      answering,
      cors({ origin: () => allowed, onDenied: (denial) => denials.push(denial) }),
    );
    check(await server.send(PREFLIGHT), { body: "first" });
    allowed.open(false);
    await new Promise(setImmediate);
    expect(denials).toEqual([]);
  });

  test.each(["null", "https://other.test"])("%s is denied with no near miss", async (origin) => {
    const denials = [];
    const server = await start(
      cors({ origin: A, onDenied: ({ message }) => denials.push(message) }),
    );
    await server.get({ origin });
    expect(denials).toEqual([`The origin "${origin}" is not allowed by the CORS option "origin".`]);
  });
});

test("a thousand patterns later, a public suffix is warned about again", () => {
  const reported = reports();
  const allow = (origin) => cors({ origin, credentials: true });
  allow("https://*.pages.dev");
  allow(Array.from({ length: 1000 }, (_, at) => `https://*.a${at}.example.com`));
  allow(["https://*.pages.dev", "https://*.a-.test"]);
  expect(reported).toEqual(Array(2).fill(expect.stringContaining("pages.dev")));
});
