// morgan, mounted beside us in one app, is the judge of each line.

import { once } from "node:events";
import compression from "compression";
import express from "express";
import { conditional, formatTiming, ranges, timing } from "http-filters";
import morgan from "morgan";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { anotherCopy } from "../../support/copies.js";
import { folderWith } from "../../support/files.js";
import { boom, hosts, listen, onHosts, reply, serve, stream } from "../../support/hosts.js";
import { check, eventually, gate, refuses, reports, thrownBy } from "../../support/table.js";

const FORMATS = ["dev", "combined", "common", "short", "tiny"];
const folder = folderWith({ "a.txt": "0123456789".repeat(200) });
const basic = (name) => `Basic ${Buffer.from(`${name}:secret`).toString("base64")}`;
const withoutClock = (line) =>
  line.replace(/\[\d\d\/\w{3}\/\d{4}(?::\d\d){3} /, "[DATE ").replace(/\d+\.\d{3} ms/, "0 ms");

function sink() {
  const lines = [];
  const first = () => eventually(() => expect(lines).toHaveLength(1)).then(() => lines[0]);
  return { lines, write: (line) => lines.push(line), first };
}

/** Every format, from both. `agree` waits for one request's lines, and compares them. */
function besideMorgan() {
  const pairs = FORMATS.map(() => [sink(), sink()]);
  const mounts = FORMATS.flatMap((format, at) => [
    morgan(format, { stream: pairs[at][0] }),
    timing(format, { stream: pairs[at][1] }),
  ]);
  async function agree() {
    for (const [theirs, ours] of pairs)
      expect(withoutClock(await ours.first())).toBe(withoutClock(await theirs.first()));
  }
  return { mounts, agree };
}

onHosts((start, host) => {
  const tagged = reply("hello", { ETag: '"1"' });
  const overriding = (req, _res, next) => next(void Object.assign(req, { method: "DELETE" }));
  const client = { referer: "https://a.test/?a=b", "user-agent": "A/1 (é)" };
  test.each([
    ...[200, 204, 302, 404, 503].map((status) => [`a ${status}`, [reply("", {}, status)], {}]),
    ["a client's headers", [reply()], { headers: { ...client, authorization: basic("ann") } }],
    ["another scheme", [reply()], { headers: { authorization: "Bearer a:b", referrer: "/a" } }],
    ["a name that is empty", [reply()], { headers: { authorization: basic("") } }],
    ["quotes", [reply()], { path: '/a"b\\', headers: { "user-agent": 'a" "\tb\\' } }],
    ["a query", [reply()], { path: "/a%20b?c=d" }],
    ["a HEAD", [reply()], { method: "HEAD" }],
    ["an override of the method", [overriding, reply()], { method: "POST" }],
    ["a stream", [stream(["a", "b"])], {}],
    ["writeHead", [(_req, res) => res.writeHead(201, { "Content-Length": 1 }).end("a")], {}],
    ["a length of zero", [(_req, res) => res.writeHead(200, { "Content-Length": 0 }).end()], {}],
    ["a throw", [boom], {}],
    ["no route", [], {}],
    ["our 304", [conditional(), tagged], { headers: { "if-none-match": '"1"' } }],
    ["our 206", [ranges(), tagged], { headers: { range: "bytes=1-2" } }],
    ["a file", [express.static(folder)], { path: "/a.txt" }],
    [
      "a compressed file",
      [compression(), express.static(folder)],
      { path: "/a.txt", headers: { "accept-encoding": host.http2 ? "identity" : "gzip" } },
    ],
  ])("the lines for %s are morgan's", async (_name, handlers, request) => {
    const { mounts, agree } = besideMorgan();
    await (await start(...mounts, ...handlers)).send(request);
    await agree();
  });

  test.each([
    ["before the headers", () => {}],
    ["in the body", (res) => res.writeHead(200, { "Content-Length": 9 }).write("a")],
  ])("the lines for a client that leaves %s are morgan's", async (_name, begin) => {
    const [{ mounts, agree }, entered] = [besideMorgan(), gate()];
    const request = (await start(...mounts, (_req, res) => entered.open(begin(res)))).open();
    if (await entered) await request.head;
    request.leave();
    await agree();
  });

  test.each([
    ["at once", (_res, next) => next()],
    ["once it has been delivered", (res, next) => once(res, "close").then(() => next())],
  ])("a response that is sent before timing is reached, %s, is not aborted", async (_name, go) => {
    const logged = gate();
    const responding = (_req, res, next) => go(res.end("hello") ?? res, next);
    await (await start(responding, timing({ log: logged.open }), () => {})).get();
    expect(await logged).toMatchObject({ status: 200, aborted: false });
  });
});

test("the address follows Express's trust proxy", async () => {
  const { mounts, agree } = besideMorgan();
  const server = await listen(express().set("trust proxy", true).use(mounts, reply()));
  await server.get({ "x-forwarded-for": "203.0.113.7" });
  await agree();
});

async function lineFor(options, request, app = express.Router()) {
  const log = sink();
  const root = express().set("trust proxy", true);
  root.use(timing({ format: "combined", stream: log, ...options }), app.use(reply()));
  await (await listen(root)).send(request);
  return log.first();
}

describe("a client cannot forge", () => {
  test.each([
    ["a\nb\r\x1b[0m\0", String.raw`a\nb\r\x1b\x5b0m\x00`],
    ['a [1] "GET', String.raw`a\x20\x5b1\x5d\x20\"GET`],
    ["a\u2028\u0085é", String.raw`a\u2028\x85é`],
  ])("a line or a field with the name %j", async (name, logged) => {
    const line = await lineFor({}, { headers: { authorization: basic(name) } });
    expect(line.split(" ")[2]).toBe(logged);
  });

  test("a field with its forwarded address", async () => {
    const line = await lineFor({}, { headers: { "x-forwarded-for": "1.2.3.4 - root" } });
    expect(line).toMatch(/^1\.2\.3\.4\\x20-\\x20root - - \[/);
  });
});

describe("redact", () => {
  test.each([
    ["/reset?token=abc&a=1", "/reset?token=REDACTED&a=1"],
    ["https://a.test/in#access_token=abc", "https://a.test/in#access_token=REDACTED"],
    ["https://a.test/reset/abc", "https://a.test/reset/REDACTED"],
    ["https://a.test/users/abc", "https://a.test/users/abc"],
  ])("logs the Referer %s as %s", async (referer, logged) => {
    const routes = express.Router().get(["/reset/:token", "/users/:id"], reply());
    const request = { path: "/logo.png?key=abc", headers: { referer } };
    const line = await lineFor({ redact: true }, request, routes);
    expect(line).toContain(`"GET /logo.png?key=REDACTED HTTP/1.1" 200 5 "${logged}"`);
  });

  test("covers a line that a log function formats", async () => {
    const logged = gate();
    const log = (record, req, res) => logged.open(formatTiming(record, "combined", req, res));
    const server = await serve(hosts[3], timing({ redact: true, log }), reply());
    await server.get({ referer: "/?token=abc" }, "/?token=abc");
    expect(await logged).toMatch(/token=REDACTED HTTP.* "\/\?token=REDACTED" "-"$/);
  });
});

describe("stream", () => {
  test("takes the default line too", async () => {
    expect(await lineFor({ format: undefined }, {})).toMatch(
      /^GET \/ took \d+ms and returned 200\n$/,
    );
  });

  test("is standard output by default, and the header is still sent", async () => {
    const write = vi.spyOn(process.stdout, "write").mockReturnValue(true);
    onTestFinished(() => write.mockRestore());
    check(await (await serve(hosts[1], timing("tiny"), reply())).get(), {
      "request-time": /^\d+$/,
    });
    await eventually(() => expect(write).toHaveBeenCalledWith(expect.stringMatching(/^GET.*\n$/)));
  });

  test("may throw, and fails no request", async () => {
    const reported = reports();
    const server = await serve(hosts[1], timing("dev", { stream: { write: boom } }), reply());
    for (const _round of [1, 2]) check(await server.get(), { body: "hello" });
    await eventually(() => expect(reported).toContain("timing: log: boom"));
  });
});

test.each([
  ["", /^.\[0mGET \/ .\[32m200.\[0m [\d.]+ ms - 5.\[0m\n$/],
  ["1", /^GET \/ 200 [\d.]+ ms - 5\n$/],
])("dev with NO_COLOR=%j", async (value, line) => {
  vi.stubEnv("NO_COLOR", value);
  onTestFinished(() => void vi.unstubAllEnvs());
  const [lib, log] = [await anotherCopy(), sink()];
  await (await serve(hosts[1], lib.timing("dev", { stream: log }), reply())).get();
  expect(await log.first()).toMatch(line);
});

test("formatTiming can still be given to map, and says what a format needs", () => {
  const record = { method: "GET", url: "/", status: 200, totalMs: 1, aborted: false };
  expect([record].map(formatTiming)).toEqual(["GET / took 1ms and returned 200"]);
  expect(() => formatTiming(record, "tiny")).toThrow(/formatTiming\(record, format, req, res\)/);
  expect(() => formatTiming(record, "toString", {}, {})).toThrow(/dev, combined/);
});

refuses(timing, [
  ...["verbose", () => ""].map((format) => [format, "format", /{ log: \(record/]),
  [{ format: "dev", log() {} }, "log", /formatTiming\(record, "dev"/],
  [{ stream: { write() {} }, log: false }, "log", /only one/],
  [{ stream: "access.log" }, "stream", /write method/],
]);

test.each([
  [{ skip: "/health" }, "skip"],
  [{ format: "tiny" }, "format"],
  ["access.log", "options"],
])("a second argument of %o is refused", (options, option) => {
  expect(thrownBy(() => timing("dev", options)).problems).toMatchObject([{ option }]);
});
