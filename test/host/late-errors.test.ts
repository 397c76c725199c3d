// Mishaps that the app without us survives.

import { once } from "node:events";
import { connect } from "node:net";
import { PassThrough, Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import compression from "compression";
import { conditional, contentCache, cors, filter, when } from "http-filters";
import onHeaders from "on-headers";
import { expect, test, vi } from "vitest";
import { mountsOf } from "../support/docs.js";
import { boom, hosts, http1Hosts, onHosts, reply, stream } from "../support/hosts.js";
import { holding } from "../support/stack.js";
import { counting } from "../support/streams.js";
import { A, check, eventually, gate, reports } from "../support/table.js";

const naming = (_req, res, next) =>
  next(void onHeaders(res, () => res.setHeader("X-User", boom())));
const typed = (_req, res, next) => next(void res.setHeader("Content-Type", "text/plain"));
const validators = async () => ({ etag: "v1" });
const CHUNKED = { "transfer-encoding": "chunked" };
const HOLDS = { headers: { "if-none-match": '"v1"' } };
const PREFLIGHT = {
  method: "OPTIONS",
  headers: { origin: A, "access-control-request-method": "PUT" },
};

onHosts((start, host) => {
  test("a handler leaves its loop over an upload that has piled up behind the manual's limit", async () => {
    const limit = await mountsOf("docs/request-bodies.md", "Refuse an upload past a size");
    const server = await start(...limit, async (req, res) => {
      for await (const _chunk of req) if (await sleep(30, true)) break;
      await sleep(30);
      res.writeHead(415).end();
    });
    const { head } = server.open({
      method: "POST",
      body: Buffer.alloc(900_000),
      headers: host.http2 ? {} : CHUNKED,
    });
    expect((await head).status).toBe(415);
  });

  test("an upload past that limit is dropped to its end, although its reader has paused", async () => {
    const limit = await mountsOf("docs/request-bodies.md", "Refuse an upload past a size");
    const closed = gate();
    const server = await start(...limit, (req, res, next) => {
      (res.stream ?? res).on("close", closed.open);
      pipeline(req, new PassThrough().resume()).catch(next);
    });
    const headers = host.http2 ? {} : { ...CHUNKED, connection: "keep-alive" };
    check(await server.send({ method: "POST", body: Buffer.alloc(1_500_000), headers }), {
      status: 413,
    });
    await closed;
  });

  test("a held head that throws as a pipe ends gives a 500, and no uncaught error", async () => {
    const reported = reports();
    const failing = vi.fn().mockImplementationOnce(boom);
    const server = await start(
      (_req, res, next) => next(void onHeaders(res, failing)),
      conditional({ maxBuffer: "1mb" }),
      (_req, res) => Readable.from(["a", "b"]).pipe(res),
    );
    check(await server.get(), { status: 500 });
    expect(reported).toEqual([expect.stringContaining("boom")]);
  });

  test("a stream that a filter held up is closed if the client leaves, and not if it is only unpiped", async () => {
    const [held, left] = [gate(), gate()];
    const [first, second] = [counting(), counting()];
    const waiting = filter(async (_req, next) => held.open(await next()) ?? left);
    const server = await start(waiting, async (_req, res) => {
      res.setHeader("Content-Length", 2 ** 30);
      first.pipe(res);
      await held;
      first.unpipe(res);
      second.pipe(res);
    });
    const request = server.open();
    await held;
    await sleep(5);
    request.leave();
    await eventually(() => expect([first.destroyed, second.destroyed]).toEqual([false, true]));
    left.open();
  });

  test.each([
    ["validators", conditional({ validators }), HOLDS],
    ["the content cache", contentCache({ validators }), HOLDS],
    ["when", when(async () => true, conditional({ validators })), HOLDS],
    ["origin", cors({ origin: async () => true }), PREFLIGHT],
    ["a cors function", cors(async () => ({ origin: A })), PREFLIGHT],
  ])("a head that throws after async %s goes to the error handler", async (_name, use, request) => {
    check(await (await start(naming, use)).send(request), { status: 500, body: "error: boom" });
  });

  test.each([
    ["a whole body", [holding(), reply()]],
    ["a stream", [holding(), stream(["a", "b"])]],
    [
      "a compressed body",
      [
        conditional({ maxBuffer: 1e6 }),
        compression(),
        typed,
        (_req, res) => res.end("a".repeat(2000)),
      ],
    ],
  ])("a head that throws as %s is released gives a 500", async (_name, list) => {
    const reported = reports();
    check(await (await start(naming, ...list)).get({ "accept-encoding": "gzip" }), {
      status: 500,
      body: "Internal Server Error",
    });
    expect(reported).toEqual(["The response could not be sent: boom"]);
  });
});

onHosts((start) => {
  test("after a filter's answer, an error handler still finds a socket on a request that was given up", async () => {
    const sockets = [];
    const timeout = filter((_req, next) => Promise.race([next(), sleep(1, { status: 503 })]));
    const server = await start(timeout, async (req) => {
      await sleep(10);
      for await (const _chunk of req) break;
      await sleep(5);
      sockets.push(req.socket);
    });
    await server.open({
      method: "POST",
      body: "a",
      headers: { "content-length": 2, connection: "keep-alive" },
    }).head;
    await eventually(() =>
      expect(sockets).toEqual([expect.objectContaining({ destroy: expect.any(Function) })]),
    );
  });

  test("a handler is told when its uploader leaves, although a filter has answered", async () => {
    const [reading, over, told] = [gate(), gate(), gate()];
    const { port } = await start(
      filter((_req, next) => Promise.race([next(), reading.then(() => ({ status: 503 }))])),
      (req, res) => {
        req.on("data", reading.open).on("error", told.open);
        res.on("close", over.open);
      },
    );
    const socket = connect(port, "127.0.0.1");
    socket.write("PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nhalf");
    expect(String(await once(socket, "data"))).toMatch(/^HTTP.1.1 503/);
    await over;
    socket.destroy();
    expect(await told).toMatchObject({ code: "ECONNRESET" });
  });

  test("a reader that began just before the response ended is told when its client leaves", async () => {
    const limit = await mountsOf("docs/request-bodies.md", "Refuse an upload past a size");
    const failed = gate();
    const server = await start(...limit, (req, res) => {
      res.on("finish", () => pipeline(req, new PassThrough().resume()).catch(failed.open));
      res.end("early");
    });
    const socket = connect(server.port, "127.0.0.1");
    socket.write("POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n");
    await once(socket, "data");
    socket.destroy();
    expect(await failed).toMatchObject({ code: "ECONNRESET" });
  });
}, http1Hosts);

onHosts(
  (start) => {
    test("after a filter's answer, Node can still close the stream while a reader uses req.socket", async () => {
      const closed = gate();
      const replacing = filter(async (_req, next) => (await next()) && { status: 503 });
      const server = await start(replacing, async (req, res) => {
        res.stream.on("close", closed.open).on("end", () => req.socket);
        res.stream.pause();
        res.end("early");
        await eventually(() => expect(res.stream.closed).toBe(true));
        req.resume();
      });
      check(await server.send({ method: "PUT", body: "a" }), { status: 503 });
      await closed;
    });
  },
  hosts.filter((host) => host.http2),
);
