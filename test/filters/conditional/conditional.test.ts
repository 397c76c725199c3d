import { once } from "node:events";
import { cacheControl, conditional, cors } from "http-filters";
import { describe, expect, test } from "vitest";
import { boom, http1Hosts, onHosts, reply, stream } from "../../support/hosts.js";
import { A, check, gate, refuses, table } from "../../support/table.js";
import { mayWarn } from "../../support/warnings.js";

mayWarn(/the response to a write has Express's hash/);

const plain = (_req, res) => res.end("hello");
const knowing = (answer, options = {}) => conditional({ validators: () => answer, ...options });
// The length, then the SHA-256 of "hello" in base64url.
const HELLO = '"5~LPJNul-wow4m6DsqxbninhsWHlwfp0JecwQzYpOLmCQ"';
const DATE = "Sun, 06 Nov 1994 08:49:37 GMT";
const UNTAGGED = { etag: undefined, body: "hello" };

describe("tagging", () => {
  const use = conditional();
  const afterHead = async (_req, res) => {
    res.writeHead(200, { "X-A": "1" });
    await new Promise(setImmediate);
    res.end(Buffer.from("hello"));
  };
  table([
    ["a whole body", { use, handler: plain }, { etag: HELLO }],
    ["after writeHead", { use, handler: afterHead }, { etag: HELLO, "x-a": "1", body: "hello" }],
    [
      "an encoded string",
      { use, handler: (_q, res) => res.end("68656c6c6f", "hex") },
      { etag: HELLO },
    ],
    ["weak", { use: conditional({ weak: true }), handler: plain }, { etag: `W/${HELLO}` }],
    [
      "mounted twice",
      { use: [use, use], handler: plain, headers: { "if-none-match": HELLO } },
      { status: 304, etag: HELLO },
    ],
    ["a HEAD with a body", { use, handler: plain, method: "HEAD" }, { etag: HELLO }],
    [
      "a bodiless HEAD",
      { use, handler: (_q, res) => res.end(), method: "HEAD" },
      { etag: undefined },
    ],
    ["not a POST", { use, handler: plain, method: "POST" }, UNTAGGED],
    [
      "not no-store",
      {
        use,
        handler: (_q, res) => res.writeHead(200, { "Cache-Control": "No-Store" }).end("hello"),
      },
      UNTAGGED,
    ],
    [
      "not no-store from an outer filter",
      { use: [cacheControl({ noStore: true }), use], handler: plain },
      UNTAGGED,
    ],
    ["not a stream", { use, handler: stream(["hel", "lo"]) }, UNTAGGED],
    [
      "a stream within maxBuffer",
      { use: conditional({ maxBuffer: 5 }), handler: stream(["hel", "lo"]) },
      { etag: HELLO, body: "hello" },
    ],
    [
      "a stream past maxBuffer",
      { use: conditional({ maxBuffer: 4 }), handler: stream(["hel", "lo"]) },
      UNTAGGED,
    ],
    ["a bare tag", { use, handler: reply("", { ETag: "v7" }) }, { etag: "v7" }],
    [
      "a bare tag, revalidated",
      { use, handler: reply("", { ETag: "v7" }), headers: { "if-none-match": '"v7"' } },
      { status: 304 },
    ],
    [
      "a 404 with the old body",
      { use, handler: reply("hello", { ETag: HELLO }, 404), headers: { "if-none-match": HELLO } },
      { status: 404, body: "hello" },
    ],
  ]);
});

describe("answers", () => {
  const kept = {
    "Set-Cookie": "a=1",
    Vary: "Accept",
    "Content-Location": "/a.txt",
    "X-A": "1",
    ETag: '"a"',
  };
  const content = { "Content-Type": "text/plain", "Content-Language": "en", "Content-Length": 5 };
  const policies = {
    "Content-Security-Policy": "script-src 'nonce-abc'",
    "Content-Security-Policy-Report-Only": "img-src 'self'",
  };
  const stack = [cors({ origin: A }), cacheControl({ private: true, maxAge: 60 }), conditional()];
  const byType = cacheControl((_req, res) => ({ maxAge: res.getHeader("content-type") ? 60 : 1 }));
  const handler = reply("hello", { ...kept, ...content, ...policies });
  const orders = [stack, stack.toReversed()];
  table([
    ...orders.map((use) => [
      "a 304 is the 200 without its content",
      { use, handler, headers: { origin: A, "if-none-match": '"a"' } },
      {
        status: 304,
        body: "",
        cookies: ["a=1"],
        vary: "Accept, Origin",
        etag: '"a"',
        "x-a": "1",
        "content-location": "/a.txt",
        "access-control-allow-origin": A,
        "cache-control": "private, max-age=60",
        expires: /GMT/,
        "content-type": undefined,
        "content-language": undefined,
        "content-length": undefined,
        "content-security-policy": undefined,
        "content-security-policy-report-only": "img-src 'self'",
      },
    ]),
    ...orders.map((use) => [
      "a 412 has no lifetime and no validators",
      { use, handler, headers: { origin: A, "if-match": '"b"', "if-none-match": '"a"' } },
      {
        status: 412,
        body: "Precondition Failed",
        etag: undefined,
        "cache-control": "private, no-cache",
        expires: undefined,
        "access-control-allow-origin": A,
      },
    ]),
    [
      "outer filters see the 200's content type",
      { use: [byType, conditional()], handler, headers: { "if-none-match": '"a"' } },
      { status: 304, "cache-control": "private, max-age=60" },
    ],
  ]);
});

describe("validators", () => {
  const v1 = { etag: "v1", lastModified: DATE };
  const put = (use, headers = {}) => ({ use, handler: plain, method: "PUT", headers });
  const strict = (answer) => knowing(answer, { requirePrecondition: true });
  const NONE = { etag: undefined, "last-modified": undefined };
  table([
    ["go on a 200", { use: knowing(Promise.resolve(v1)) }, { etag: '"v1"', "last-modified": DATE }],
    [
      "go on a 304",
      { use: knowing(v1), handler: boom, headers: { "if-none-match": '"v1"' } },
      { status: 304, etag: '"v1"' },
    ],
    [
      "a number and a Date",
      { use: knowing({ etag: 0, lastModified: new Date(DATE) }) },
      { etag: '"0"', "last-modified": DATE },
    ],
    [
      "text that needs escaping",
      { use: knowing({ etag: 'a "é"' }) },
      { etag: '"a%20%22%C3%A9%22"' },
    ],
    [
      "a future date",
      { use: knowing({ lastModified: "2999-01-01" }) },
      { "last-modified": / 20\d\d / },
    ],
    [
      "yield to the handler's",
      { use: knowing(v1), handler: reply("", { ETag: '"v2"' }) },
      { etag: '"v2"' },
    ],
    ["not on an error", { use: knowing(v1), handler: boom }, { status: 500, ...NONE }],
    [
      "not on a redirect",
      { use: knowing(v1), handler: reply("", {}, 302) },
      { status: 302, ...NONE },
    ],
    ["not on a write", put(knowing(v1), { "if-match": '"v1"' }), NONE],
    [
      "not for OPTIONS",
      { use: conditional({ validators: boom }), method: "OPTIONS", headers: { "if-match": '"b"' } },
      {},
    ],
    ["missing: create", put(knowing(null), { "if-none-match": "*" }), {}],
    ["missing: update", put(knowing(null), { "if-match": "*" }), { status: 412 }],
    [
      "missing: read",
      {
        use: knowing(null),
        handler: reply("", {}, 404),
        headers: { "if-match": '"a"', "if-none-match": "*" },
      },
      { status: 404 },
    ],
    ["unknown: a write is left to the handler", put(knowing(undefined), { "if-match": '"a"' }), {}],
    [
      "unknown: a read is tagged",
      { use: knowing(undefined), handler: plain, headers: { "if-none-match": HELLO } },
      { status: 304 },
    ],
    [
      "a rejection",
      put(conditional({ validators: async () => boom() })),
      { status: 500, body: "error: boom" },
    ],
    [
      "empty: a read is judged by its generated tag",
      { use: knowing({}), handler: plain, headers: { "if-match": HELLO } },
      { etag: HELLO },
    ],
    ["a string for an answer", { use: knowing("v1") }, { status: 500, body: /must return/ }],
    [
      "a bad date",
      { use: knowing(Promise.resolve({ lastModified: "soon" })) },
      { status: 500, body: /lastModified "soon"/ },
    ],
    ["a line break", { use: knowing({ etag: "a\r\nX-B: 1" }) }, { status: 500, "x-b": undefined }],
    ["428", put(strict(v1)), { status: 428, body: /If-Match/ }],
    [
      "428 for an unreadable date",
      put(strict(v1), { "if-unmodified-since": "2030" }),
      { status: 428 },
    ],
    [
      "428 for a date that nothing checks",
      put(strict({ etag: 1 }), { "if-unmodified-since": DATE }),
      { status: 428 },
    ],
    ["no 428 with a date", put(strict(v1), { "if-unmodified-since": DATE }), {}],
    ["no 428 for POST", { use: strict(v1), method: "POST" }, {}],
  ]);
});

onHosts((start) => {
  test("an event stream is never held", async () => {
    const seen = gate();
    const server = await start(conditional({ maxBuffer: 1e6 }), async (_req, res) => {
      res.writeHead(200, { "Content-Type": "text/event-stream" }).write("data: 1\n\n");
      await seen;
      res.end();
    });
    const { lines, stream } = await server.open().head;
    expect(String(await once(stream, "data"))).toBe("data: 1\n\n");
    expect(lines.etag).toBeUndefined();
    seen.open();
  });

  test("a buffered stream keeps its trailers", async () => {
    const server = await start(conditional({ maxBuffer: 100 }), (_req, res) => {
      res.write("hello");
      res.addTrailers({ "X-Sum": "1" });
      res.end();
    });
    expect(await server.get()).toMatchObject({
      headers: { etag: HELLO },
      trailers: { "x-sum": ["1"] },
    });
  });

  test("a buffered handler may wait for its callbacks and reuse its buffer", async () => {
    const server = await start(conditional({ maxBuffer: 100 }), async (_req, res) => {
      const buffer = Buffer.alloc(1);
      for (const letter of "hello")
        await new Promise((done) => res.write(buffer.fill(letter), done));
      res.end();
    });
    check(await server.get(), { etag: HELLO, body: "hello" });
  });
});

onHosts((start) => {
  test("fetch gets a 304, though it adds Cache-Control: no-cache", async () => {
    const { url } = await start(conditional(), reply());
    const etag = (await fetch(url)).headers.get("etag");
    expect((await fetch(url, { headers: { "if-none-match": etag } })).status).toBe(304);
  });
}, http1Hosts);

refuses(conditional, [
  [{ requirePrecondition: true }, "requirePrecondition", /validators/],
  [{ validators: {} }, "validators", /function/],
  [{ maxBuffer: -1 }, "maxBuffer", /whole number/],
]);

describe("requirePrecondition lets a write through", () => {
  const write = (answer, headers, method = "PUT") => ({
    use: knowing(answer, { requirePrecondition: true }),
    method,
    headers,
  });
  table([
    ...["PUT", "PATCH", "DELETE"].flatMap((method) => [
      [
        `${method} with If-Match`,
        write({ etag: 1 }, { "if-match": '"1"' }, method),
        { body: "hello" },
      ],
      [`but not ${method} without`, write({ etag: 1 }, {}, method), { status: 428 }],
    ]),
    ["to create", write(null, { "if-none-match": "*" }), { body: "hello" }],
    ["to its 412", write({ etag: 1 }, { "if-match": '"0"' }), { status: 412 }],
  ]);
});

describe("what validators gives", () => {
  const setting = (name, value) => (_req, res, next) => next(void res.setHeader(name, value));
  const failing = (headers, more = {}) => ({
    use: [setting("X-A", "earlier"), knowing({ etag: 1, headers })],
    handler: reply("", more, 404),
  });
  table([
    ["a bigint", { use: knowing({ etag: 7n }) }, { etag: '"7"' }],
    ["an empty tag", { use: knowing({ etag: "" }), handler: plain }, { etag: HELLO }],
    [
      "an object for a tag",
      { use: knowing({ etag: {} }) },
      { status: 500, body: /string or a number/ },
    ],
    [
      "an object for a date",
      { use: knowing({ lastModified: [] }) },
      { status: 500, body: /Use a Date/ },
    ],
    [
      "a cookie goes beside earlier ones",
      {
        use: [setting("Set-Cookie", "a=1"), knowing({ etag: 1, headers: { "Set-Cookie": "b=1" } })],
      },
      { cookies: ["a=1", "b=1"] },
    ],
    [
      "an error gets the earlier value back",
      failing({ "X-A": "1" }),
      { status: 404, "x-a": "earlier" },
    ],
    [
      "an error keeps the value that the handler set",
      failing({ "X-A": "1" }, { "X-A": "own" }),
      { status: 404, "x-a": "own" },
    ],
    [
      "an error keeps a no-store from validators",
      failing({ "Cache-Control": "no-store" }),
      { status: 404, "cache-control": "no-store" },
    ],
  ]);
});

table([
  [
    "If-Match does not fail a HEAD whose tag only the GET has",
    {
      use: conditional(),
      method: "HEAD",
      handler: (_q, res) => res.end(),
      headers: { "if-match": HELLO },
    },
    {},
  ],
  [
    "a 412 has no CDN's policy",
    {
      use: conditional(),
      handler: reply("", { "Edge-Control": "max-age=5" }),
      headers: { "if-match": '"b"' },
    },
    { status: 412, "edge-control": undefined },
  ],
  [
    "a precondition that the app assigns reads back as it was assigned",
    {
      use: knowing({ etag: "v1" }),
      method: "PUT",
      headers: { "if-match": '"v1-gzip"' },
      handler: (req, res) => res.end(Object.assign(req.headers, { "if-match": '"a"' })["if-match"]),
    },
    { body: '"a"' },
  ],
]);
