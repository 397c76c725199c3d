import { beforeHeaders, cors, filters, when } from "http-filters";
import { describe, expect, test } from "vitest";
import { boom, expressHosts, listen } from "../../support/hosts.js";
import { refuses, table } from "../../support/table.js";

const mark = (text) => (_req, res, next) => {
  res.appendHeader("X-In", text);
  beforeHeaders(res, (headers) => headers.append("X-Out", text));
  next();
};
const later = (_req, _res, next) => setImmediate(next);
const FAILED = { status: 500, body: "error: boom", "x-in": undefined };

table([
  [
    "requests pass in order and responses in reverse",
    { use: filters(mark("a"), false, filters(null, mark("b"), filters()), undefined, mark("c")) },
    { "x-in": "a, b, c", "x-out": "c, b, a" },
  ],
  [
    "an error skips the rest",
    { use: filters((_q, _s, next) => next(new Error("boom")), mark("a")) },
    FAILED,
  ],
  ["a throw after an async step", { use: filters(later, boom, mark("a")) }, FAILED],
  ["a rejection", { use: filters(async () => boom(), mark("a")) }, FAILED],
  [
    "a factory that was not called",
    { use: filters(cors) },
    { status: 500, body: /Call the factory/ },
  ],
  ["a list of prefixes", { use: when("/a, /b/", mark("a")), path: "/b" }, { "x-in": "a" }],
  ["part of a segment", { use: when("/api", mark("a")), path: "/apiary" }, { "x-in": undefined }],
  ["the root", { use: when("/", mark("a")), path: "/x" }, { "x-in": "a" }],
  [
    "a predicate",
    { use: when((req) => req.method === "PUT", mark("a")), method: "PUT" },
    { "x-in": "a" },
  ],
  ["an async no", { use: when(async () => false, mark("a")) }, { "x-in": undefined }],
  ["a predicate that throws", { use: when(boom, mark("a")) }, FAILED],
  ["a predicate that rejects with nothing", { use: when(() => Promise.reject()) }, { status: 500 }],
]);

describe.each(expressHosts)("$name", ({ express }) => {
  test.each([
    "/api",
    "/api/",
    "/API/x",
    "/api?x=/y",
    "/api#x",
    "/api.json",
    "/api%2fx",
    "/%61pi",
    "//api",
    "/x/../api",
    "/api\\x",
    "/api\\x#",
    "/x?/api",
    "http://host/api/x",
    "http://host:80/api?x",
    "http://api/x",
    "//u@host/api#",
  ])("a prefix matches %s as a mount does", async (path) => {
    const marked = async (...mount) => {
      const server = await listen(
        express()
          .use(...mount)
          .use((_req, res) => res.end()),
      );
      return (await server.send({ path })).headers["x-in"];
    };
    expect(await marked(when("/api", mark("a")))).toBe(await marked("/api", mark("a")));
  });
});

refuses(
  (test) => when(test),
  [
    ["api", "test", /plain path prefix/],
    ["/users/:id", "test", /predicate/],
    [/api/, "test", /predicate/],
    [[], "test", /Give a path prefix/],
  ],
);
refuses(
  (entry) => filters(entry),
  [
    ["cors", "entry 1", /function/],
    [(_e, _q, _s, _n) => {}, "entry 1", /error handler/],
  ],
);
