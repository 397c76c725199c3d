import { AsyncLocalStorage } from "node:async_hooks";
import { once } from "node:events";
import { createReadStream } from "node:fs";
import { Agent, createServer, ServerResponse } from "node:http";
import { join } from "node:path";
import { PassThrough, Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import compression from "compression";
import express from "express";
import { beforeHeaders, conditional, cookieAllowlist, filter, ranges, timing } from "http-filters";
import stoppable from "stoppable";
import { describe, expect, onTestFinished, test } from "vitest";
import { send } from "../support/client.js";
import { folderWith } from "../support/files.js";
import { boom, expressHosts, http1Hosts, listen, onHosts, reply } from "../support/hosts.js";
import { holding } from "../support/stack.js";
import { counting, upperCase } from "../support/streams.js";
import { check, eventually, gate, reports } from "../support/table.js";

const file = join(folderWith({ "a.bin": Buffer.alloc(4 << 20) }), "a.bin");
const shouting = filter(async (_req, next) => (await next()).pipeThrough(upperCase()));
const timeout = filter((_req, next) =>
  Promise.race([sleep(10, { status: 503, body: "Slow" }), next()]),
);
const SLOW = { status: 503, body: "Slow", "x-late": undefined };

function keptAlive() {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  return agent;
}

describe.each(expressHosts)("$name, with its own error handler", ({ express }) => {
  const start = (...list) => listen(express().set("env", "test").use(list));

  test.each([
    ["sends twice", (_req, res) => res.send("first").status(500).send("second")],
    ["throws after sending", (_req, res) => boom(res.send("first"))],
    ["passes on an error", (_req, res, next) => next(new Error("boom", res.send("first")))],
  ])("a held response is delivered when the handler %s", async (_name, handler) => {
    check(await (await start(holding(), handler)).get(), { body: "first", "x-held": "1" });
    check(await (await start(shouting, handler)).get(), { body: "FIRST" });
    check(await (await start(holding(), compression(), holding(), handler)).get(), {
      body: "first",
    });
  });

  test("a handler's error after a filter has answered spares the next request", async () => {
    const ports = new Set();
    const server = await start(timeout, (req, res, next) => {
      ports.add(req.socket.remotePort);
      setTimeout(() => res.sendFile(file, () => next(new Error("boom"))), 20);
    });
    const agent = keptAlive();
    for (const _round of [1, 2, 3]) check(await server.send({ agent }), SLOW);
    expect(ports.size).toBe(1);
  });
});

onHosts((start) => {
  test.each([
    ["writeHead", (res) => res.writeHead(200, { "X-Late": "1" })],
    ["a buffered write", (res) => res.writeHead(200, { "X-Late": "1" }).write("secret")],
  ])("a timeout answers for a handler that stalls after %s, further in", async (_name, begin) => {
    const list = [timeout, compression(), conditional({ maxBuffer: 99 })];
    const server = await start(...list, (_req, res) => begin(res));
    check(await server.get({ "accept-encoding": "gzip" }), SLOW);
  });

  test("a held response goes on in the handler's async context", async () => {
    const storage = new AsyncLocalStorage();
    const seen = [];
    const note = () => void seen.push(storage.getStore());
    const server = await start(
      (_req, res, next) => next(beforeHeaders(res, note)),
      holding(),
      (_req, res) => storage.run("handler", () => res.end("hello")),
    );
    await server.get();
    expect(seen).toEqual(["handler"]);
  });

  test.each(["leaves", "stays"])(
    "the log has its request's context when the client %s",
    async (how) => {
      const storage = new AsyncLocalStorage();
      const [entered, logged] = [gate(), gate()];
      const server = await start(
        (_req, _res, next) => storage.run("mine", next),
        timing({ log: () => logged.open(storage.getStore()) }),
        (_req, res) => entered.open(res),
      );
      const request = server.open();
      const res = await entered;
      if (how === "leaves") request.leave();
      else storage.run("another's", () => res.end());
      expect(await logged).toBe("mine");
    },
  );

  test.each([
    ["an event stream", () => new PassThrough(), { "Content-Type": "text/event-stream" }],
    ["a feed of another type", () => new PassThrough(), { "Content-Type": "application/x-ndjson" }],
    ["a feed that is pushed to", () => new Readable({ read() {} }), {}],
  ])("%s stays open after one client's 304", async (_name, create, headers) => {
    const feed = create();
    const closed = gate();
    const server = await start(conditional(), (_req, res) => {
      feed.pipe(res.on("close", closed.open).writeHead(200, headers));
      feed.push("data: 1\n\n");
    });
    check(await server.get({ "if-none-match": "*" }), { status: 304 });
    await closed;
    const { stream } = await server.open().head;
    expect(String(await once(stream, "data"))).toContain("data: 1");
  });

  test.each([
    ["a 304", [conditional()], 0, 304],
    ["a timeout", [timeout], 150, 503],
  ])("a piped file is closed after %s", async (_name, list, delay, status) => {
    const source = createReadStream(file, { highWaterMark: 1024 });
    const server = await start(...list, (_req, res) => setTimeout(() => source.pipe(res), delay));
    check(await server.get({ "if-none-match": "*" }), { status });
    await eventually(() => expect(source.destroyed).toBe(true));
  });

  test("an upstream's response that comes after a timeout is closed", async () => {
    const upstream = await listen((_req, res) =>
      res.writeHead(200, { "Content-Length": 9 }).write("a"),
    );
    const { stream: source } = await upstream.open().head;
    const server = await start(timeout, (_req, res) => setTimeout(() => source.pipe(res), 30));
    check(await server.get(), SLOW);
    await eventually(() => expect(source.destroyed).toBe(true));
  });

  test("writeHead skips a nameless header, and a chunk may have a null encoding", async () => {
    const server = await start(holding(), (_req, res) => {
      res.writeHead("201", { "": "1" }).write("a", null, null);
      res.end(null);
    });
    check(await server.get(), { status: 201, body: "a" });
  });

  test("a write after end is an error event for a handler that listens", async () => {
    const failed = gate();
    const server = await start(holding(), (_req, res) =>
      res.on("error", failed.open).end("a").write("b"),
    );
    check(await server.get(), { body: "a" });
    expect((await failed).code).toBe("ERR_STREAM_WRITE_AFTER_END");
  });
});

onHosts((start) => {
  test("writableNeedDrain follows a transform", async () => {
    const written = gate();
    const server = await start(shouting, async (_req, res) => {
      let total = 0;
      for (const _round of [1, 2, 3]) {
        for (; !res.writableNeedDrain && total < 1 << 24; total += 1024)
          res.write("a".repeat(1024));
        await once(res, "drain");
      }
      written.open(total);
      res.end();
    });
    expect((await server.get()).bytes.length).toBe(await written);
    expect(await written).toBeLessThan(1 << 20);
  });
}, http1Hosts);

// Express sets a header of its own first.
onHosts(
  (start) => {
    test.each([
      [{ "Set-Cookie": ["bad=1", "ok=1"], A: 1 }],
      [["Set-Cookie", "ok=1", "Set-Cookie", "bad=1", "A", 1]],
      [
        [
          ["Set-Cookie", "ok=1"],
          ["Set-Cookie", "bad=1"],
          ["A", 1],
        ],
      ],
    ])("a cookie is removed from a head that goes around res.writeHead: %j", async (fields) => {
      const reported = reports();
      const handler = (_req, res) => {
        ServerResponse.prototype.writeHead.call(res, 200, fields);
        res.end("hello");
      };
      const server = await start(cookieAllowlist({ allow: "ok", onDrop() {} }), handler);
      for (const _round of [1, 2]) check(await server.get(), { cookies: ["ok=1"], a: "1" });
      expect(reported).toEqual([]);
    });
  },
  http1Hosts.filter((host) => !host.express),
);

test("filters that a head goes around are named in one warning", async () => {
  const reported = reports();
  const server = await listen(
    express().use(shouting, (_req, res) =>
      ServerResponse.prototype.writeHead.call(res, 200).end("a"),
    ),
  );
  for (const _round of [1, 2]) check(await server.get(), { body: "a" });
  expect(reported).toEqual([expect.stringMatching(/^The filters were skipped/)]);
});

test("stoppable forgets the sockets of ranges that cut a piped body short", async () => {
  const app = express().use(ranges(), (_req, res) =>
    counting(64).pipe(res.set("Content-Length", 4 << 20)),
  );
  const server = stoppable(createServer(app));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  for (let round = 0; round < 50; round++) {
    const response = await send(server.address(), { headers: { range: "bytes=0-1" } });
    check(response, { status: 206, body: "aa" });
  }
  await eventually(() => expect(server._pendingSockets.size).toBe(0));
});

test("the server can still close a connection whose response is held", async () => {
  const ended = gate();
  const never = filter((_req, next) => next().then(gate));
  const server = createServer(express().use(never, (req, res) => ended.open(reply()(req, res))));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const response = send(server.address());
  await ended;
  await sleep(1);
  server.close().closeAllConnections();
  await expect(response).rejects.toThrow();
});
