// A proxy, a sub-app or a rewrite changes req.url between a cacheControl function and the response.

import connect from "connect";
import { cacheControl } from "http-filters";
import { createProxyMiddleware } from "http-proxy-middleware";
import { expect, test } from "vitest";
import { expressHosts, hosts, listen, onHosts, reply, serve } from "../support/hosts.js";
import { check, reports } from "../support/table.js";

const CC = "cache-control";
const WARNING = [expect.stringMatching(/different policy for each path.*req.originalUrl/)];
const byPath = (pathOf) =>
  cacheControl((req) => (pathOf(req) === "/api/me" ? "no-store" : "public, max-age=60"));
const proxy = async (pathRewrite) =>
  createProxyMiddleware({ target: (await listen(reply())).url, pathRewrite });

onHosts((_start, { express }) => {
  test.each([
    [
      "a proxy that puts the mount path back",
      async (app) => app.use("/api", await proxy({ "^/": "/api/" })),
    ],
    ["a proxy that adds a prefix", async (app) => app.use("/api", await proxy({ "^/": "/v2/" }))],
    ["a Connect app", (app) => app.use(connect().use("/api", reply()))],
  ])("behind %s, a private path stays private", async (_name, mount) => {
    for (const [pathOf, warnings] of [
      [(req) => req.path, WARNING],
      [(req) => req.originalUrl, []],
    ]) {
      const reported = reports();
      const server = await listen(await mount(express().use(byPath(pathOf))));
      for (const _round of [1, 2]) check(await server.get({}, "/api/me"), { [CC]: "no-store" });
      check(await server.get({}, "/api/news"), { [CC]: "public, max-age=60" });
      expect(reported).toEqual(warnings);
    }
  });
}, expressHosts);

const inSeconds = (seconds) => ({ public: true, expires: new Date(Date.now() + seconds * 1000) });
const sorted = (header) => header?.split(", ").sort().join(", ");

test.each([
  ["no-store", "public, max-age=60", { [CC]: "no-store", expires: /1970/ }],
  ["private, max-age=90", "public, max-age=60", { [CC]: "max-age=60, private" }],
  ["private", "no-cache", { [CC]: "no-cache, private" }],
  ["public, max-age=90, immutable", "public, max-age=60", { [CC]: "max-age=60, public" }],
  ["max-age=90, s-maxage=10", "max-age=60", { [CC]: "max-age=60, s-maxage=10" }],
  ["max-age=10, s-maxage=900", "max-age=60", { [CC]: "max-age=10" }],
  ["max-age=0, must-revalidate", "public, max-age=60", { [CC]: "max-age=0, must-revalidate" }],
  [undefined, "public, max-age=60", { [CC]: undefined, expires: undefined }],
  [undefined, "private, max-age=60", { [CC]: "private" }],
  [inSeconds(9000), "public, max-age=60", { [CC]: "max-age=60, public" }],
  [{ maxAge: 60, statuses: [404] }, "max-age=60", { [CC]: undefined }],
  [
    { maxAge: 5, cdn: "max-age=900" },
    "max-age=60",
    { [CC]: "max-age=5", [`cdn-${CC}`]: "max-age=60" },
  ],
  [{ maxAge: 5, cdn: "max-age=900" }, "no-store", { [CC]: "no-store", [`cdn-${CC}`]: "no-store" }],
  [{ maxAge: 5, vary: "Cookie" }, "max-age=5", { [CC]: "max-age=5", vary: "Cookie" }],
  [{ noStore: true, final: true }, "max-age=5", { [CC]: "no-store", "x-accel-expires": "0" }],
  [{ noStore: true, override: true }, "max-age=5", { [CC]: "no-store" }, { [CC]: "max-age=9" }],
  [{ maxAge: 60, override: true }, "max-age=60", { [CC]: "private" }, { [CC]: "private" }],
  [
    { maxAge: 60, statuses: [404] },
    { maxAge: 5, statuses: "200, 404" },
    { status: 404, [CC]: "max-age=5" },
  ],
  [{ maxAge: 60, statuses: [404] }, "max-age=5", { status: 404, [CC]: undefined }],
])("%o for one path and %o for the other give %o", async (one, other, expected, own = {}) => {
  const rewrite = (req, _res, next) => next(void Object.assign(req, { url: "/new" }));
  for (const [before, after] of [
    [one, other],
    [other, one],
  ]) {
    const reported = reports();
    const policy = cacheControl((req) => (req.url === "/new" ? after : before));
    const response = await (
      await serve(hosts[1], policy, rewrite, reply("", own, expected.status))
    ).get();
    response.headers[CC] = sorted(response.headers[CC]);
    check(response, expected);
    expect(reported).toEqual(WARNING);
  }
});
