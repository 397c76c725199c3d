import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { formatTiming, startSpan, timing } from "http-filters";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { boom, expressHosts, listen, onHosts, reply } from "../../support/hosts.js";
import { check, eventually, gate, refuses, table } from "../../support/table.js";

const quiet = (options = {}) => timing({ log: false, ...options });
const spanning = (name, description) => (_req, res) => {
  startSpan(res, name, description)();
  res.end();
};
const spans = (...args) => ({ use: quiet({ serverTiming: true }), handler: spanning(...args) });

function recorder() {
  const records = [];
  const log = (record) => records.push(record);
  const only = async () => {
    await eventually(() => expect(records).toHaveLength(1));
    return records[0];
  };
  return { records, log, only };
}

table([
  ["the header", { use: quiet() }, { "request-time": /^\d+$/, "server-timing": undefined }],
  [
    "another name",
    { use: quiet({ header: "X-Time" }) },
    { "x-time": /^\d+$/, "request-time": undefined },
  ],
  ["no header", { use: quiet({ header: false }) }, { "request-time": undefined }],
  [
    "a span",
    spans("db", "Load"),
    { "server-timing": /^total;dur=[\d.]+, db;dur=[\d.]+;desc="Load"$/ },
  ],
  [
    "a name that is no token",
    spans("db:read"),
    { "server-timing": /, db_read;dur=[\d.]+;desc="db:read"$/ },
  ],
  [
    "a hostile description",
    spans("a", '"\\\r\né'),
    { "server-timing": /;desc="\\"\\\\%0D%0A%C3%A9"$/ },
  ],
  ["a span without timing", { handler: spanning("db") }, { "server-timing": undefined }],
  [
    "a predicate's no",
    { use: quiet({ serverTiming: (req) => "x-debug" in req.headers }) },
    { "server-timing": undefined },
  ],
  [
    "mounted twice, beside an upstream's",
    {
      use: [quiet({ serverTiming: true }), quiet({ serverTiming: () => true })],
      handler: reply("", { "Server-Timing": "up" }),
    },
    { "server-timing": /^up, total;dur=[\d.]+$/, "request-time": /^\d+$/ },
  ],
]);

onHosts((start) => {
  test.each(["GET", "HEAD"])("one record for a %s, though mounted twice", async (method) => {
    const { log, only } = recorder();
    const server = await start(timing({ log }), timing({ log }), reply("", {}, 201));
    await server.send({ method, path: "/a?b" });
    const ms = expect.any(Number);
    expect(await only()).toEqual({
      method,
      url: "/a?b",
      route: undefined,
      status: 201,
      headersMs: ms,
      totalMs: ms,
      bytes: 0,
      aborted: false,
    });
  });

  test("the default log is one line on the console", async () => {
    const spy = vi.spyOn(console, "log").mockImplementation(() => {});
    onTestFinished(() => spy.mockRestore());
    await (await start(timing(), timing(), reply())).get({}, "/%s");
    await eventually(() =>
      expect(spy.mock.calls).toEqual([
        [expect.stringMatching(/^GET \/%s took \d+ms and returned 200$/)],
      ]),
    );
  });

  test("headersMs stops at the first write", async () => {
    const { log, only } = recorder();
    const server = await start(timing({ log }), async (_req, res) => {
      res.write("a");
      await sleep(200);
      res.end();
    });
    const response = await server.get();
    const { headersMs, totalMs } = await only();
    expect(totalMs - headersMs).toBeGreaterThan(190);
    check(response, { "request-time": String(Math.round(headersMs)) });
  });

  test.each(["GET", "HEAD"])("a client that leaves a %s before the headers", async (method) => {
    const { records, log, only } = recorder();
    const entered = gate();
    const server = await start(timing({ log }), (_req, res) => entered.open(res));
    const request = server.open({ method });
    const res = await entered;
    request.leave();
    await only();
    res.end("late");
    await sleep(10);
    expect(records).toMatchObject([{ aborted: true, status: undefined, headersMs: undefined }]);
  });

  test.each([
    ["mid-stream", (_req, res) => res.write("a")],
    ["after end, with most of the body unsent", (_req, res) => res.end(Buffer.alloc(64 << 20))],
  ])("a client that leaves %s", async (_name, handler) => {
    const { log, only } = recorder();
    const request = (await start(timing({ log }), handler)).open();
    await request.head;
    request.leave();
    expect(await only()).toMatchObject({ aborted: true, status: 200 });
  });

  test("a client that left before the filter was reached", async () => {
    const { log, only } = recorder();
    const entered = gate();
    const slow = async (_req, res, next) => {
      entered.open();
      await once(res, "close");
      next();
    };
    const request = (await start(slow, timing({ log }), reply())).open();
    await entered;
    request.leave();
    expect(await only()).toMatchObject({ aborted: true, status: undefined });
  });
});

describe.each(expressHosts)("$name", ({ express }) => {
  test.each([
    ["/api/users/7?a=1", "/api/users/:id", 200],
    ["/api", "/api", 200],
    ["/api/fail/7", "/api/fail/:id", 500],
    ["/api/none", undefined, 404],
  ])("%s is logged against %s", async (url, route, status) => {
    const { log, only } = recorder();
    const api = express
      .Router()
      .use(timing({ log }))
      .get("/", reply())
      .get("/users/:id", reply())
      .get("/fail/:id", boom);
    await (await listen(express().set("env", "test").use("/api", api))).get({}, url);
    expect(await only()).toMatchObject({ url, route, status });
  });
});

test.each([
  [{}, "GET /users/7 took 12ms and returned 200"],
  [{ aborted: true }, "GET /users/7 took 12ms and returned 200, then was aborted"],
  [{ aborted: true, status: undefined }, "GET /users/7 took 12ms and was aborted"],
  [
    { url: "/\r\n\x1b[0m\x85\u2028" },
    "GET /\\x0d\\x0a\\x1b[0m\\x85\\u2028 took 12ms and returned 200",
  ],
])("formatTiming of %o", (changes, line) => {
  expect(
    formatTiming({
      method: "GET",
      url: "/users/7",
      status: 200,
      totalMs: 12.3,
      aborted: false,
      ...changes,
    }),
  ).toBe(line);
});

refuses(timing, [
  [{ header: "Request Time" }, "header", /header name/],
  [{ log: console }, "log", /function/],
  [{ serverTiming: "yes" }, "serverTiming", /true, false/],
]);
