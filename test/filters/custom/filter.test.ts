import { once } from "node:events";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { createGzip, gunzipSync } from "node:zlib";
import {
  beforeHeaders,
  cacheControl,
  conditional,
  cookieAllowlist,
  cors,
  filter,
} from "http-filters";
import { describe, expect, test } from "vitest";
import { boom, onHosts, reply, stream } from "../../support/hosts.js";
import { counting, mapping, upperCase } from "../../support/streams.js";
import { A, check, eventually, gate, refuses, reports, table } from "../../support/table.js";

/** A filter that waits a turn after the handler, then acts on the result. */
const afterwards = (act) =>
  filter(async (_req, next) => {
    const result = await next();
    await sleep(1);
    return act(result);
  });
const piping = (...makers) =>
  afterwards((result) => {
    for (const make of makers) result.pipeThrough(make());
  });
const gzip = afterwards((result) => {
  result.pipeThrough(createGzip()).headers.set("Content-Encoding", "gzip");
});
const mark = (text) => afterwards((result) => void result.headers.append("X-Order", text));
const outer = (_req, res, next) => {
  res.setHeader("X-Outer", "1");
  beforeHeaders(res, (headers) => headers.append("X-Order", "listener"));
  next();
};
const DATE = "Sun, 06 Nov 1994 08:49:37 GMT";
const tagged = reply("hello", {
  ETag: '"a"',
  "Last-Modified": DATE,
  "Content-Length": 5,
  "Accept-Ranges": "bytes",
});
const partial = (range) => reply("hel", { "Content-Range": range, "Content-Length": 3 }, 206);

describe("results", () => {
  table([
    ["returning the result", { use: filter((_req, next) => next()) }, { body: "hello" }],
    [
      "next twice runs the handler once",
      { use: filter((_req, next) => next() && next()), handler: stream(["a"]) },
      { body: "a" },
    ],
    [
      "not waiting for next",
      { use: filter((_req, next) => void next()), handler: stream(["a", "b"]) },
      { body: "ab" },
    ],
    [
      "one order with the others",
      { use: [mark("a"), outer, mark("b")] },
      { "x-order": "b, listener, a" },
    ],
    [
      "the status, which outer filters see",
      {
        use: [
          cacheControl({ maxAge: 5 }),
          afterwards((result) => void Object.assign(result, { status: result.status + 204 })),
        ],
      },
      { status: 404, body: "hello", "cache-control": undefined },
    ],
    [
      "a status without a body",
      { use: afterwards((result) => void Object.assign(result, { status: 204 })) },
      { status: 204, body: "", "content-length": undefined },
    ],
    [
      "after writeHead",
      { use: mark("a"), handler: (_req, res) => res.writeHead(201, { "X-Order": "h" }).end("x") },
      { status: 201, "x-order": "h, a" },
    ],
    [
      "a cookie still meets the allowlist",
      {
        use: [
          afterwards((result) => void result.headers.setCookie("bad", "1")),
          cookieAllowlist({ allow: [] }),
        ],
      },
      { cookies: [] },
    ],
    [
      "an error from the handler is a result",
      { use: mark("a"), handler: boom },
      { status: 500, "x-order": "a" },
    ],
  ]);
});

describe("replies", () => {
  const stop = (outcome) => ({
    use: [cors({ origin: A }), filter(() => outcome)],
    handler: boom,
    headers: { origin: A },
  });
  const replacement = afterwards(() => ({ status: 410, headers: { "X-New": "1" }, body: "gone" }));
  const REPLACED = {
    status: 410,
    body: "gone",
    "x-new": "1",
    "x-outer": "1",
    "content-length": "4",
    etag: undefined,
    cookies: [],
  };
  const own = { "Set-Cookie": "a=1", ETag: '"a"', "X-Outer": "changed" };
  table([
    [
      "stopping early",
      stop({ status: 403, body: "No" }),
      {
        status: 403,
        body: "No",
        "content-type": "text/plain; charset=utf-8",
        "access-control-allow-origin": A,
      },
    ],
    [
      "bytes",
      stop({ status: 200, body: Buffer.from("é") }),
      { "content-length": "2", "content-type": "application/octet-stream" },
    ],
    [
      "no body",
      stop({ status: 302, headers: { Location: "/a" } }),
      { status: 302, location: "/a", body: "" },
    ],
    ["no answer at all", stop(undefined), { status: 500, body: /Call next\(\)/ }],
    ["a bad status", stop({ status: 99 }), { status: 500, body: /200 to 599/ }],
    [
      "a bad body",
      stop({ status: 200, body: {} }),
      { status: 500, body: /string or a Uint8Array/ },
    ],
    [
      "a bad header",
      stop({ status: 200, headers: { A: "1\r\nB: 1" } }),
      { status: 500, b: undefined },
    ],
    [
      "headers behind a get method",
      stop({ status: 200, headers: Object.create({ get() {} }) }),
      { status: 500, body: /plain object/ },
    ],
    ["a throw before next", { use: filter(boom) }, { status: 500, body: "error: boom" }],
    [
      "replacing a whole body",
      { use: [outer, replacement], handler: reply("hello", own) },
      REPLACED,
    ],
    [
      "replacing a stream",
      { use: [outer, replacement], handler: stream(["a", "b"], own) },
      REPLACED,
    ],
    [
      "replacing for HEAD",
      { use: [outer, replacement], method: "HEAD" },
      { ...REPLACED, body: "" },
    ],
    [
      "a replacement is tagged",
      { use: [conditional(), afterwards(() => ({ status: 200, body: "new" }))] },
      { etag: /^"3~/ },
    ],
  ]);
});

describe("pipeThrough", () => {
  const doubling = () => mapping((chunk) => `${chunk}${chunk}`);
  const UNLABELLED = {
    etag: undefined,
    "last-modified": undefined,
    "content-length": undefined,
    "accept-ranges": undefined,
  };
  table([
    [
      "drops the length and validators",
      { use: piping(doubling), handler: tagged },
      { body: "hellohello", ...UNLABELLED },
    ],
    [
      "for HEAD too",
      { use: piping(doubling), handler: tagged, method: "HEAD" },
      { body: "", ...UNLABELLED },
    ],
    [
      "in the order given",
      {
        use: piping(upperCase, () => mapping((chunk) => `${chunk}x`)),
        handler: stream(["a", "b"]),
      },
      { body: "AxBx" },
    ],
    [
      "the inner filter first",
      { use: [piping(() => mapping((chunk) => `${chunk}x`)), piping(upperCase)] },
      { body: "HELLOx" },
    ],
    [
      "keeps the filter's own tag",
      {
        use: afterwards(
          (result) => void result.pipeThrough(upperCase()).headers.set("ETag", '"b"'),
        ),
        handler: tagged,
      },
      { etag: '"b"' },
    ],
    [
      "can be tagged afresh",
      { use: [conditional({ maxBuffer: 99 }), piping(doubling)], handler: tagged },
      { etag: /^"a~/ },
    ],
    [
      "leaves a 304 empty",
      { use: [gzip, conditional()], handler: tagged, headers: { "if-none-match": 'W/"a"' } },
      { status: 304, etag: 'W/"a"', "content-encoding": undefined },
    ],
    [
      "does not compress a 206",
      { use: gzip, handler: partial("bytes 0-2/5") },
      { status: 206, body: "hel", "content-encoding": undefined },
    ],
    [
      "cannot be dodged with Range",
      { use: piping(upperCase), handler: partial("bytes 0-2/5") },
      { status: 416, "content-range": undefined },
    ],
    [
      "takes a 206 of everything as a 200",
      { use: piping(upperCase), handler: partial("bytes 0-2/3") },
      { body: "HEL", "content-range": undefined },
    ],
  ]);
});

onHosts((start) => {
  test("a coding weakens the tag", async () => {
    const response = await (await start(gzip, tagged)).get();
    check(response, { etag: 'W/"a"', "last-modified": DATE });
    expect(String(gunzipSync(response.bytes))).toBe("hello");
  });

  test("events pass through a transform one by one", async () => {
    const server = await start(piping(upperCase), (_req, res) => res.write("data: a\n\n"));
    expect(String(await once((await server.open().head).stream, "data"))).toBe("DATA: A\n\n");
  });

  test("a held response holds its source back, then all of it arrives", async () => {
    const source = counting(64);
    let takenWhileHeld = 0;
    const hold = afterwards(async (result) => {
      await sleep(30);
      takenWhileHeld = source.taken;
      result.pipeThrough(upperCase());
    });
    const { bytes } = await (await start(hold, mark("a"), (_req, res) => source.pipe(res))).get();
    expect(takenWhileHeld).toBeLessThanOrEqual(4 * 65_536);
    expect(bytes.equals(Buffer.alloc(64 * 65_536, "A"))).toBe(true);
  });

  test("a client that does not read holds back the source of an expanding transform", async () => {
    const source = counting();
    const server = await start(
      piping(() => mapping((chunk) => Buffer.alloc(chunk.length * 4))),
      (_req, res) => source.pipe(res),
    );
    await server.open().head;
    await sleep(150);
    expect(source.taken).toBeLessThan(16 << 20);
  });

  test("replacing an endless stream closes its source", async () => {
    const source = counting();
    const server = await start(
      afterwards(() => ({ status: 403, body: "No" })),
      (_req, res) => source.pipe(res),
    );
    check(await server.get(), { status: 403, body: "No" });
    await eventually(() => expect(source.destroyed).toBe(true));
  });

  test("replacing a short stream lets its pipeline finish", async () => {
    const finished = gate();
    const server = await start(
      afterwards(() => ({ status: 403 })),
      (_req, res) => finished.open(pipeline(counting(3), res)),
    );
    check(await server.get(), { status: 403 });
    await expect(finished).resolves.toBeUndefined();
  });

  test("a filter can answer while the handler is still at work", async () => {
    const entered = gate();
    const timeout = filter((_req, next) =>
      Promise.race([next(), sleep(5, { status: 504, body: "Slow" })]),
    );
    const server = await start(mark("a"), timeout, mark("b"), (_req, res) => entered.open(res));
    check(await server.get(), { status: 504, body: "Slow", "x-order": "a" });
    const res = await entered;
    expect(() => res.writeHead(200, { "X-A": "1" }).write("late")).not.toThrow();
    expect(() => reply("late", { "X-A": "1" })(undefined, res)).not.toThrow();
  });

  test.each([
    ["throws", boom],
    ["sets a bad status", (result) => Object.assign(result, { status: "x" })],
    ["returns nonsense", () => "text"],
    ["pipes through nonsense", (result) => result.pipeThrough(upperCase)],
  ])("a filter that %s after next gives a clean 500", async (_name, act) => {
    const reported = reports();
    const server = await start(afterwards(act), reply("secret", { "Set-Cookie": "a=1" }));
    check(await server.get(), { status: 500, body: "Internal Server Error", cookies: [] });
    expect(reported).toEqual([expect.stringMatching(/^filter: /)]);
  });
});

refuses(filter, [[{}, "fn", /function/]]);
