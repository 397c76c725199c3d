// A handler is still sending its body when a filter's response is over. The connection stays alive.

import { once } from "node:events";
import { Agent } from "node:http";
import { connect, Socket } from "node:net";
import { Readable, Transform } from "node:stream";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import compression from "compression";
import { conditional, filter, ranges, timing } from "http-filters";
import { expect, onTestFinished, test } from "vitest";
import { boom, listen, onHosts, reply } from "../support/hosts.js";
import { check, gate, reports } from "../support/table.js";
import { mayWarn } from "../support/warnings.js";

// compression never removes a listener that was added with `once`, with or without us.
mayWarn(/drain listeners added to \[Gzip\]/);

const CHUNK = Buffer.alloc(65_536, "a");
const REVALIDATING = { "if-none-match": '"1"', "accept-encoding": "gzip" };

function keepAlive() {
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  return agent;
}

/** A handler whose source never ends. `ended` gives the code of the error that stopped it. */
function endless(send, pause) {
  const [closed, ended] = [gate(), gate()];
  async function* source() {
    try {
      for (;;) yield await pause().then(() => CHUNK);
    } finally {
      closed.open();
    }
  }
  const handler = (_req, res) => {
    res.setHeader("ETag", '"1"');
    res.setHeader("Content-Type", "text/plain");
    send(source(), res).catch((error) => ended.open(error.code));
  };
  return { handler, ended: closed.then(() => ended) };
}

const SENDERS = {
  pipeline,
  async "a loop that awaits drain"(source, res) {
    for await (const chunk of source) if (!res.write(chunk)) await once(res, "drain");
  },
  async "a loop that awaits each write"(source, res) {
    for await (const chunk of source) await promisify(res.write).call(res, chunk);
  },
};

onHosts((start, host) => {
  test.each([
    [304, conditional(), REVALIDATING],
    [206, ranges(), { range: "bytes=0-9" }],
  ])(
    "after a %i, a relay of fetch rejects and closes its upstream",
    async (status, use, headers) => {
      const [upstreamClosed, ended] = [gate(), gate()];
      const upstream = await listen((_req, res) => {
        const timer = setInterval(() => res.write(CHUNK), 10);
        res.on("close", () => upstreamClosed.open(clearInterval(timer)));
      });
      const server = await start(use, async (req, res) => {
        if (req.url === "/next") return res.end("next");
        res.writeHead(200, { ETag: '"1"', "Content-Length": 1e9 });
        await pipeline((await fetch(upstream.url)).body, res).catch((error) =>
          ended.open(error.code),
        );
      });
      const agent = keepAlive();
      check(await server.send({ headers, agent }), { status });
      await upstreamClosed;
      expect(await ended).toBe("ERR_STREAM_PREMATURE_CLOSE");
      check(await server.send({ path: "/next", agent }), { body: "next" });
    },
  );

  test.each(
    Object.keys(SENDERS).flatMap((name) => [
      [name, "fast", async () => {}],
      [name, "slow", () => sleep(20)],
    ]),
  )("%s ends, with a %s source", async (name, _speed, pause) => {
    const { handler, ended } = endless(SENDERS[name], pause);
    check(
      await (await start(conditional(), handler)).send({
        headers: REVALIDATING,
        agent: keepAlive(),
      }),
      { status: 304 },
    );
    expect(await ended).toBe("ERR_STREAM_PREMATURE_CLOSE");
  });

  test.skipIf(host.http2).each(["pipeline", "a loop that awaits drain"])(
    "%s ends behind compression",
    async (name) => {
      const { handler, ended } = endless(SENDERS[name], () => sleep(1));
      const server = await start(conditional(), compression(), handler);
      check(await server.send({ headers: REVALIDATING, agent: keepAlive() }), { status: 304 });
      expect(await ended).toBe("ERR_STREAM_PREMATURE_CLOSE");
    },
  );

  test.each(Object.keys(SENDERS))("%s ends if a filter breaks the connection", async (name) => {
    const reported = reports();
    let chunks = 0;
    const transform = (chunk, _encoding, done) =>
      setImmediate(done, ++chunks === 3 ? new Error("boom") : null, chunk);
    const failing = filter(async (_req, next) =>
      (await next()).pipeThrough(new Transform({ transform })),
    );
    const { handler, ended } = endless(SENDERS[name], () => sleep(1));
    await expect((await start(failing, handler)).send({ agent: keepAlive() })).rejects.toThrow();
    await ended;
    expect(reported).toEqual([expect.stringMatching(/boom/)]);
  });

  test.each(Object.keys(SENDERS))(
    "%s ends if the client leaves as soon as it has its 304",
    async (name) => {
      const { handler, ended } = endless(SENDERS[name], () => sleep(30));
      const agent = keepAlive();
      const server = await start(timing({ log() {} }), conditional(), handler);
      check(await server.send({ headers: REVALIDATING, agent }), { status: 304 });
      agent.destroy();
      expect(await ended).toBe("ERR_STREAM_PREMATURE_CLOSE");
    },
  );

  test("a pipeline that starts after a timeout's response ends", async () => {
    const timeout = filter((_req, next) => Promise.race([next(), sleep(1, { status: 503 })]));
    const { handler, ended } = endless(
      (source, res) => sleep(200).then(() => pipeline(source, res)),
      async () => {},
    );
    check(await (await start(timeout, handler)).send({ agent: keepAlive() }), { status: 503 });
    expect(await ended).toBe("ERR_STREAM_PREMATURE_CLOSE");
  });

  test("a pipeline ends after a 500, although the upload is left half read", async () => {
    const reported = reports();
    const failing = filter(async (_req, next) => boom(await next()));
    const { handler, ended } = endless(pipeline, () => sleep(1));
    const server = await start(failing, (req, res) =>
      req.once("data", () => handler(req.pause(), res)),
    );
    const body = Buffer.alloc(1_200_000);
    server.send({ method: "POST", body, agent: keepAlive() }).catch(() => {});
    expect(await ended).toBe("ERR_STREAM_PREMATURE_CLOSE");
    expect(reported).toEqual([expect.stringMatching(/boom/)]);
  });

  test.skipIf(host.http2)(
    "an error handler that hears of the stop leaves the connection to an upload that is being dropped",
    async () => {
      const timeout = filter((_req, next) => Promise.race([next(), sleep(1, { status: 503 })]));
      const destroyed = gate();
      const { handler } = endless(
        (source, res) =>
          sleep(200)
            .then(() => pipeline(source, res))
            .finally(() => destroyed.open(res.req.socket.destroy().destroyed)),
        async () => {},
      );
      const { port } = await start(timeout, handler);
      const socket = connect(port, "127.0.0.1").on("error", () => {});
      onTestFinished(() => socket.destroy());
      socket.resume().write("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nhalf");
      expect(await destroyed).toBe(false);
    },
  );

  test.skipIf(host.http2)(
    "Connect's error handler finds req.socket, although the handler had left the upload",
    async () => {
      const found = gate();
      const { handler } = endless(
        (source, res) => pipeline(source, res).finally(() => found.open(res.req.socket)),
        () => sleep(1),
      );
      const refusing = filter(async (_req, next) => (await next()) && { status: 403 });
      const server = await start(refusing, async (req, res) => {
        for await (const _chunk of req) break;
        handler(req, res);
      });
      const body = Buffer.alloc(1_200_000);
      server.send({ method: "POST", body, agent: keepAlive() }).catch(() => {});
      expect(await found).toBeInstanceOf(Socket);
    },
  );

  test("a bare pipe throws nothing, and an earlier error listener hears nothing", async () => {
    const errors = [];
    const listening = (_req, res, next) =>
      next(void res.on("error", (error) => errors.push(error)));
    for (const before of [[], [listening]]) {
      const source = new Readable({ read: () => source.push(CHUNK) });
      const server = await start(...before, conditional(), (_req, res) =>
        source.pipe(res.writeHead(200, { ETag: '"1"' })),
      );
      check(await server.send({ headers: REVALIDATING, agent: keepAlive() }), { status: 304 });
      await (source.closed || once(source, "close"));
    }
    expect(errors).toEqual([]);
  });

  test("a handler that has ended hears no error", async () => {
    const outcome = gate();
    const server = await start(conditional(), (req, res) => {
      res.on("error", outcome.open).on("close", () => outcome.open("closed"));
      reply("a", { ETag: '"1"' })(req, res);
    });
    check(await server.send({ headers: REVALIDATING, agent: keepAlive() }), { status: 304 });
    expect(await outcome).toBe("closed");
  });
});
