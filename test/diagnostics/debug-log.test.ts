// The debug log. It is switched on as the library loads, so each test loads its own copy.

import { Transform } from "node:stream";
import { expect, onTestFinished, test, vi } from "vitest";
import { anotherCopy } from "../support/copies.js";
import { hosts, reply, serve, stream } from "../support/hosts.js";
import { A, B, eventually, reports } from "../support/table.js";

async function linesOf(arrange, requests = [{}], setting = "http-filters") {
  reports();
  const lines = [];
  vi.spyOn(console, "error").mockImplementation((_format, _pid, line) => lines.push(line));
  vi.stubEnv("NODE_DEBUG", setting);
  onTestFinished(() => void vi.unstubAllEnvs().restoreAllMocks());
  const bare = hosts.find(({ name }) => name === "node:http");
  const server = await serve(bare, ...arrange(await anotherCopy()));
  for (const request of requests) await server.send({ headers: {}, ...request }).catch(() => {});
  return lines;
}

const v1 = { validators: () => ({ etag: "v1" }), scope: "global" };
const early = (lib) => lib.conditional({ validators: v1.validators });
const HOLDS = { headers: { "if-none-match": '"v1"' } };
const tagged = reply("a", { ETag: '"v1"' });
const cookie = reply("a", { "Set-Cookie": "a=1" });

test.each([
  ["conditional: 304 after the handler", (lib) => [lib.conditional(), tagged], [HOLDS]],
  ["conditional: 304 before the body was rendered", (lib) => [early(lib)], [HOLDS]],
  [
    `conditional: no 304: the request's preconditions do not match the ETag "v1"`,
    (lib) => [lib.conditional(), tagged],
    [{}, { headers: { "if-none-match": '"v0"' } }],
  ],
  [
    "conditional: 412 before the body was rendered: If-Match has a weak tag. If a proxy weakened it, as nginx's gzip does, set weakIfMatch.",
    (lib) => [early(lib)],
    [{ method: "PUT", headers: { "if-match": 'W/"v1"' } }],
  ],
  ["conditional: no ETag: the status is 404", (lib) => [lib.conditional()]],
  [
    "conditional: no ETag: the response is no-store",
    (lib) => [lib.conditional(), reply("a", { "Cache-Control": "no-store" })],
  ],
  [
    "conditional: no ETag: the response is no-store",
    (lib) => [lib.cacheControl("no-store"), lib.conditional(), reply()],
  ],
  [
    "conditional: no ETag: the body is a stream, and not within maxBuffer",
    (lib) => [lib.ranges(), lib.conditional(), stream(["a", "b"])],
  ],
  [
    "conditional: no ETag: the handler sent no body for HEAD",
    (lib) => [lib.conditional(), reply("")],
    [{ method: "HEAD" }],
  ],
  ["cacheControl: no lifetime: the status is 404", (lib) => [lib.cacheControl("max-age=5")]],
  [
    "cacheControl: Cache-Control is private: a cookie is set",
    (lib) => [lib.cacheControl("max-age=5"), cookie],
  ],
  [
    'cookieAllowlist: the response cookie "a" is dropped: it is not allowed',
    (lib) => [lib.cookieAllowlist({ allow: [] }), cookie],
  ],
  [
    'cookieAllowlist: the response cookie "a" would be dropped: it is not allowed',
    (lib) => [lib.cookieAllowlist({ allow: [], reportOnly: true }), cookie],
  ],
  [
    `cors: The origin "${B}" is not allowed by the CORS option "origin".`,
    (lib) => [lib.cors({ origin: A })],
    [{ headers: { origin: B } }],
  ],
  [
    "contentCache: not consulted: validators returned no etag",
    (lib) => [lib.contentCache({ validators: () => undefined })],
    [{ method: "PUT" }, {}],
  ],
])("%s", async (line, arrange, requests = [{}]) => {
  const method = requests.at(-1).method ?? "GET";
  expect(await linesOf(arrange, requests)).toEqual([`${method} / ${line}`]);
});

test("the content cache says what it did, and why", async () => {
  const arrange = (lib) => [
    lib.contentCache({ ...v1, maxEntryBytes: 1 }),
    (req, res) => res.end(req.headers.body),
  ];
  const bodies = ["long", "a", "a"].map((body) => ({ headers: { body } }));
  expect((await linesOf(arrange, bodies)).map((line) => line.replace(/.*Cache: /, ""))).toEqual([
    "miss",
    "not stored: it is larger than maxEntryBytes",
    "miss",
    "hit",
  ]);
});

test("a body that is not to be stored is not measured", async () => {
  const arrange = (lib) => [lib.contentCache({ ...v1, maxEntryBytes: 1 }), reply("long", {}, 404)];
  expect((await linesOf(arrange)).filter((line) => line.includes("not stored"))).toEqual([
    "GET / contentCache: not stored: the status is 404",
  ]);
});

test("the debug log says that a body was cut short", async () => {
  const unfinished = (_req, res) => res.write("a") && res.destroy();
  const lines = await linesOf((lib) => [lib.contentCache(v1), unfinished]);
  await eventually(() =>
    expect(lines).toContain("GET / contentCache: not stored: it was cut short"),
  );
});

test("the log says why a 304 did not skip the handler", async () => {
  const arrange = (lib) => [early(lib), reply("a", { "Cache-Control": "max-age=5" })];
  expect(await linesOf(arrange, [{}, HOLDS])).toContain(
    "GET / conditional: no early 304: a handler sets its own cache-control",
  );
  expect(
    await linesOf((lib) => [lib.cacheControl("max-age=5"), ...arrange(lib)], [HOLDS]),
  ).toContain(
    "GET / conditional: no early 304: the policy lets caches reuse the response, and validators returned no headers",
  );
});

test("a request body's transform that fails is logged", async () => {
  const transform = new Transform({ flush: (done) => done(new Error("boom")) });
  const arrange = (lib) => [lib.filter((_req, next) => next({ transform })), (req) => req.resume()];
  const lines = await linesOf(arrange);
  await eventually(() =>
    expect(lines).toEqual(["GET / filter: the request body's transform failed"]),
  );
});

test("a line has no credentials from the URL", async () => {
  const requests = [{ path: "http://user:secret@a.test/a@b?key=secret" }];
  expect(await linesOf((lib) => [lib.conditional()], requests)).toEqual([
    "GET http://a.test/a@b conditional: no ETag: the status is 404",
  ]);
});

test.each([
  ["net,HTTP-Filters", 1],
  ["http*", 1],
  ["*", 1],
  ["http", 0],
  ["http.filters,(", 0],
  ["", 0],
])("NODE_DEBUG=%s gives %i lines", async (setting, count) => {
  expect(await linesOf((lib) => [lib.conditional()], [{}], setting)).toHaveLength(count);
});
