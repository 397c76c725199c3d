import { once } from "node:events";
import { Agent } from "node:http";
import { connect } from "node:net";
import { Transform } from "node:stream";
import { pipeline as pump } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import {
  conditional,
  contentCache,
  cookieAllowlist,
  cors,
  filter,
  ranges,
  timing,
} from "http-filters";
import { expect, onTestFinished, test } from "vitest";
import {
  boom,
  expressHosts,
  http1Hosts,
  listen,
  onHosts,
  reply,
  stream,
} from "../support/hosts.js";
import { holding, stack } from "../support/stack.js";
import { counting, upperCase } from "../support/streams.js";
import { A, B, check, eventually, gate, reports } from "../support/table.js";

const through = (transform) => filter(async (_req, next) => (await next()).pipeThrough(transform));

function failingAtSecondChunk(fail) {
  let chunks = 0;
  const transform = new Transform({
    transform: (chunk, _encoding, done) =>
      chunks++ === 0 ? done(null, chunk) : fail(done, transform),
  });
  return transform;
}

onHosts((start) => {
  test.each(["origin", "validators", "filter", "handler", "held", "body"])(
    "the client leaves while we wait for the %s",
    async (stage) => {
      const [reached, left] = [gate(), gate()];
      const pause = (here) => (here === stage ? reached.open() || left : undefined);
      const records = [];
      const transform = upperCase();
      let finallyRan = false;
      const server = await start(
        timing({ log: (record) => records.push(record) }),
        cors({ origin: async () => (await pause("origin")) ?? true }),
        conditional({ validators: async () => (await pause("validators")) ?? { etag: 1 } }),
        filter(async (_req, next) => {
          try {
            await pause("filter");
            const result = await next();
            await pause("held");
            result.pipeThrough(transform).headers.set("X-A", "1");
          } finally {
            finallyRan = true;
          }
        }),
        async (_req, res) => {
          await pause("handler");
          res.write("a");
          await sleep(5);
          await pause("body");
          res.end("b");
        },
      );
      const request = server.open({ headers: { origin: A } });
      await reached;
      request.leave();
      await eventually(() => expect(records).toHaveLength(1));
      if (stage === "handler") await eventually(() => expect(finallyRan).toBe(true));
      left.open();
      await eventually(() => expect([finallyRan, transform.destroyed]).toEqual([true, true]));
      await sleep(15);
      expect(records).toMatchObject([
        { aborted: true, status: stage === "body" ? 200 : undefined },
      ]);
    },
  );

  test("a handler that throws before its headers gets an uncached 500", async () => {
    const server = await start(holding(), ...stack(), boom);
    check(await server.get({ origin: A }), {
      status: 500,
      "cache-control": undefined,
      "access-control-allow-origin": A,
    });
  });

  test.each([
    ["writeHead", (res) => res.writeHead(200)],
    ["write", (res) => res.write("a")],
  ])("a handler that throws after %s breaks the response", async (_name, begin) => {
    for (const list of [stack(), [holding(), ...stack()]]) {
      const server = await start(...list, (_req, res) => boom(begin(res)));
      await expect(server.get()).rejects.toThrow();
    }
  });

  test("a second end and a write after end change nothing, and are reported", async () => {
    const reported = reports();
    const errors = [];
    const handler = (_req, res) => {
      res.end("a");
      res.end();
      res.end("b");
      res.write("c", (error) => errors.push(error.code));
    };
    for (const list of [stack(), [holding()]])
      check(await (await start(...list, handler)).get(), { body: "a" });
    expect(errors).toEqual(["ERR_STREAM_WRITE_AFTER_END", "ERR_STREAM_WRITE_AFTER_END"]);
    expect(reported).toHaveLength(2);
  });

  test("thirty filters do not pile listeners on the response", async () => {
    const reported = reports();
    const server = await start(...Array.from({ length: 30 }, () => through(upperCase())), reply());
    check(await server.get(), { body: "HELLO" });
    expect(reported).toEqual([]);
  });

  test("a chunk that is not bytes throws before anything is sent", async () => {
    check(await (await start(...stack(), (_req, res) => res.end({}))).get(), {
      status: 500,
      body: /must be a string/,
    });
  });

  test.each([
    ["throw", boom],
    ["reject", async () => boom()],
  ])("observers that %s are reported and change nothing", async (_name, observer) => {
    const reported = reports();
    const server = await start(
      timing({ log: observer }),
      cookieAllowlist({ allow: "ok", onDrop: observer }),
      cors({ origin: A, onDenied: observer }),
      contentCache({
        validators: () => ({ etag: 1 }),
        store: { get: observer, set() {} },
        onError: observer,
      }),
      reply("hello", { "Set-Cookie": ["ok=1", "bad=1"] }),
    );
    check(await server.get({ origin: B }), { body: "hello", cookies: ["ok=1"] });
    const sources = [
      "contentCache: onError",
      "cookieAllowlist: onDrop",
      "cors: onDenied",
      "timing: log",
    ];
    await eventually(() =>
      expect(reported.toSorted()).toEqual(sources.map((source) => `${source}: boom`)),
    );
  });

  test.each([
    ["serverTiming", (fault) => timing({ log: false, serverTiming: fault })],
    ["allow", (fault) => cookieAllowlist({ allow: fault })],
    [
      "attributes.domain",
      (fault) => cookieAllowlist({ allow: "a", attributes: { domain: fault } }),
    ],
    ["origin", (fault) => cors({ origin: fault })],
    ["validators", (fault) => contentCache({ validators: fault })],
    ["bypass", (fault) => contentCache({ validators: () => ({ etag: 1 }), bypass: fault })],
    ["filter", filter],
  ])("a faulty %s gives a 500, also for an endless response", async (_name, create) => {
    reports();
    const endless = (_req, res) => {
      res.setHeader("Set-Cookie", "a=1");
      res.write("secret");
    };
    for (const fault of [boom, async () => boom(), () => Promise.reject()]) {
      const response = await (await start(create(fault), endless)).get({ origin: A });
      check(response, { status: 500, cookies: [], "access-control-allow-origin": undefined });
      expect(response.body).not.toContain("secret");
    }
  });

  test.each([
    ["calls back with an error", (done) => done(new Error("boom"))],
    ["throws", boom],
    ["is destroyed", (_done, transform) => transform.destroy()],
  ])("a transform that %s mid-body breaks the response", async (_name, fail) => {
    const reported = reports();
    const server = await start(through(failingAtSecondChunk(fail)), stream(["a", "b", "c"]));
    await expect(server.get()).rejects.toThrow();
    expect(reported).toEqual([expect.stringMatching(/^filter: pipeThrough: /)]);
  });

  test("a transform that ends early ends the response", async () => {
    const source = counting();
    const first = failingAtSecondChunk((_done, transform) => transform.push(null));
    const server = await start(through(first), (_req, res) => source.pipe(res));
    expect((await server.get()).bytes.length).toBe(65_536);
    await eventually(() => expect(source.destroyed).toBe(true));
  });
});

onHosts((start) => {
  const pipeline = (server, count) => {
    const socket = connect(server.port, "127.0.0.1");
    const request = (id) =>
      `GET /${id} HTTP/1.1\r\nHost: a\r\nOrigin: ${id % 2 ? A : B}\r\n${id === count - 1 ? "Connection: close\r\n" : ""}\r\n`;
    socket.write(Array.from({ length: count }, (_, id) => request(id)).join(""));
    return socket;
  };

  test("pipelined requests share nothing", async () => {
    const server = await start(holding(), ...stack(), async (req, res) => {
      const id = Number(req.url.slice(1));
      await sleep(20 - id);
      reply(`body ${id}.`, { "Set-Cookie": id % 3 ? "bad=1" : `ok=${id}` })(req, res);
    });
    const responses = (await pipeline(server, 20).toArray()).join("").split("HTTP/1.1 ").slice(1);
    expect(
      responses.map((text) => [
        /body (\d+)/.exec(text)[1],
        text.includes(A),
        /Set-Cookie: (.*)/.exec(text)?.[1],
        text.includes("private"),
      ]),
    ).toEqual(
      Array.from({ length: 20 }, (_, id) => [
        `${id}`,
        id % 2 === 1,
        id % 3 ? undefined : `ok=${id}`,
        id % 3 === 0,
      ]),
    );
  });

  test("queued requests are each logged once when their connection drops", async () => {
    const reported = reports();
    const urls = [];
    let entered = 0;
    const server = await start(
      timing({ log: ({ url, aborted }) => urls.push(aborted && url) }),
      holding(),
      () => entered++,
    );
    const socket = pipeline(server, 20);
    await eventually(() => expect(entered).toBe(20));
    socket.destroy();
    await eventually(() =>
      expect(urls.toSorted()).toEqual(Array.from({ length: 20 }, (_, id) => `/${id}`).sort()),
    );
    expect(reported).toEqual([]);
  });

  test("a kept-alive connection gathers no listeners, and outlives 304s and ranges of streams", async () => {
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const states = new Set();
    const probe = ({ socket }, _res, next) => {
      states.add(
        [
          socket.remotePort,
          ...socket.eventNames().map((name) => socket.listenerCount(name)),
        ].join(),
      );
      next();
    };
    const handler = stream(["ab", "cd"], { ETag: '"a"', "Content-Length": 4 });
    const server = await start(probe, holding(), ...stack(), ranges(), handler);
    for (let round = 0; round < 15; round++) {
      check(await server.send({ agent }), { body: "abcd" });
      check(await server.send({ agent, headers: { "if-none-match": '"a"' } }), { status: 304 });
      check(await server.send({ agent, headers: { range: "bytes=0-0" } }), {
        status: 206,
        body: "a",
      });
    }
    expect(states.size).toBe(1);
  });

  test("an HTTP/1.0 client sees a reset when a transform fails", async () => {
    reports();
    const received = gate();
    const server = await start(through(failingAtSecondChunk(boom)), async (_req, res) => {
      res.write("a");
      await received;
      res.end("b");
    });
    const socket = connect(server.port, "127.0.0.1").on("data", received.open);
    socket.write("GET / HTTP/1.0\r\n\r\n");
    await expect(once(socket, "end")).rejects.toThrow("ECONNRESET");
  });
}, http1Hosts);

test.each(expressHosts)(
  "on $name, a pipeline that is cut off spares the next request",
  async ({ express }) => {
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const errors = [];
    const ports = new Set();
    const app = express()
      .set("env", "test")
      .use(ranges(), (req, res, next) => {
        ports.add(req.socket.remotePort);
        res.set({ ETag: '"a"', "Content-Length": 2 ** 30 });
        pump(counting(), res).catch((error) => next(errors.push(error.code) && error));
      });
    const server = await listen(app);
    for (const _round of [1, 2]) {
      check(await server.send({ agent, headers: { "if-none-match": '"a"' } }), { status: 304 });
      check(await server.send({ agent, headers: { range: "bytes=0-1" } }), {
        status: 206,
        body: "aa",
      });
    }
    await eventually(() => expect(errors).toEqual(Array(4).fill("ERR_STREAM_PREMATURE_CLOSE")));
    expect(ports.size).toBe(1);
  },
);
