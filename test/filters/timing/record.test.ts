import express from "express";
import { conditional, startSpan, timing } from "http-filters";
import { describe, expect, test } from "vitest";
import {
  boom,
  expressHosts,
  hosts,
  listen,
  onHosts,
  reply,
  serve,
  stream,
} from "../../support/hosts.js";
import { check, eventually, gate, refuses } from "../../support/table.js";

function logging(options = {}) {
  const record = gate();
  return [timing({ log: record.open, ...options }), record];
}

test.each([
  ["token", "/a?token=1&b=2&TOKEN=3", "/a?token=REDACTED&b=2&TOKEN=REDACTED"],
  [
    "Token",
    "/a?%74%4Fken=1&token[]=2&user[token]=3",
    "/a?%74%4Fken=REDACTED&token[]=REDACTED&user[token]=REDACTED",
  ],
  ["token", "/token=1?a=%&tokens=2&token", "/token=1?a=%&tokens=2&token"],
  ["token", "/a?b=1;token=2&next=/c?token=3;4", "/a?b=1;token=REDACTED&next=/c?token=REDACTED"],
  [
    true,
    "/a?api_key=1&X-Amz-Signature=2&newPassword=3&access_token=4",
    "/a?api_key=REDACTED&X-Amz-Signature=REDACTED&newPassword=REDACTED&access_token=REDACTED",
  ],
  ["TRUE", "/a?key=1&keyword=2&page=3", "/a?key=REDACTED&keyword=2&page=3"],
  [false, "/a?token=1", "/a?token=1"],
])("redact %o hides values in %s", async (redact, path, url) => {
  const [mount, record] = logging({ redact });
  const server = await serve(hosts[3], mount, (req, res) => res.end(req.url));
  expect([(await server.get({}, path)).body, (await record).url]).toEqual([path, url]);
});

onHosts((start) => {
  test.each([
    ["a whole body", reply("é€"), {}, 5],
    ["a stream", stream(["ab", Buffer.alloc(3)]), {}, 5],
    ["HEAD", (_req, res) => res.end("hello"), { method: "HEAD" }, 0],
    ["a 304", reply(), { headers: { "if-none-match": "*" } }, 0],
  ])("the bytes of %s", async (_name, handler, request, bytes) => {
    const [mount, record] = logging();
    await (await start(mount, timing({ log() {} }), conditional(), handler)).send(request);
    expect((await record).bytes).toBe(bytes);
  });

  test("the address of a client that has left", async () => {
    const [entered, address] = [gate(), gate()];
    const log = (_record, req) => address.open(req.ip ?? req.socket.remoteAddress);
    const request = (await start(timing({ log }), entered.open)).open();
    await entered;
    request.leave();
    expect(await address).toBe("127.0.0.1");
  });
});

describe.each(expressHosts)("$name", ({ name, express }) => {
  const pattern = name === "Express 4" ? "/files/*" : "/files/*path";
  test.each([
    ["answers", reply(), boom],
    ["fails", boom, (error, _req, _res, next) => next(error)],
    [
      "fails, and the error handler redirects",
      boom,
      (_error, _req, res, _next) => res.redirect("/"),
    ],
    ["passes the request on", (_req, _res, next) => next(), reply()],
  ])("a route has one label when it %s", async (_name, handler, last) => {
    const [mount, record] = logging();
    const api = express.Router().use("/v1", express.Router().get(pattern, handler));
    const app = express().set("env", "test").use(mount).use("/api", api).use(last);
    await (await listen(app)).get({}, "/api/v1/files/a/b");
    expect((await record).route).toBe(`/api/v1${pattern}`);
  });
});

refuses(timing, [
  [{ redact: "yes" }, "redact", /true, false/],
  [{ redact: [/token/] }, "redact", /whole names/],
  [{ redact: "*_token" }, "redact", /whole names/],
]);

test("a URL with no query, a span with no name, and a route that is read", async () => {
  const records = [];
  const app = express()
    .use(timing({ redact: true, serverTiming: true, log: (record) => records.push(record) }))
    .get("/:id", (req, res) => res.send(startSpan(res, "") && req.route.path));
  check(await (await listen(app)).get({}, "/token=1"), {
    body: "/:id",
    "server-timing": /, _;dur=/,
  });
  await eventually(() => expect(records).toMatchObject([{ url: "/token=1", route: "/:id" }]));
});

test("two log functions get the very same record", async () => {
  const records = [];
  const logging = () => timing({ log: (record) => records.push(record) });
  await (await serve(hosts[3], logging(), logging(), reply())).get();
  await eventually(() => expect(records).toHaveLength(2));
  expect(records[0]).toBe(records[1]);
});
