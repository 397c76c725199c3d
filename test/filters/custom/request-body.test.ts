import { once } from "node:events";
import { Agent, request } from "node:http";
import { PassThrough, Transform } from "node:stream";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { createGunzip, gzipSync } from "node:zlib";
import express from "express";
import { cors, filter } from "http-filters";
import { createProxyMiddleware } from "http-proxy-middleware";
import multer from "multer";
import { createMocks } from "node-mocks-http";
import { describe, expect, onTestFinished, test } from "vitest";
import { boom, expressHosts, http1Hosts, listen, onHosts, reply } from "../../support/hosts.js";
import { counting, mapping, upperCase } from "../../support/streams.js";
import { A, check, eventually, gate, reports } from "../../support/table.js";

const through = (create, delay = 0) =>
  filter(async (_req, next) => {
    if (delay > 0) await sleep(delay);
    return next({ transform: create() });
  });
const refusal = (status) => Object.assign(new Error("Refused"), { status });
const failingAtEnd = (status = 401) =>
  new Transform({
    transform: (chunk, _, done) => done(null, chunk),
    flush: (done) => done(refusal(status)),
  });
const failingAtOnce = () => new Transform({ transform: (_chunk, _, done) => done(refusal(413)) });
const expanding = () => mapping((chunk) => String(chunk).replaceAll("~", "hello"));
const echo = (req, res, next) => text(req).then((body) => res.end(body), next);
const post = (body, headers = {}) => ({ method: "POST", body, headers });
const BIG = "a".repeat(3 << 20);

const FORM = '--b\r\nContent-Disposition: form-data; name="f"; filename="a"\r\n\r\n~\r\n--b--\r\n';
const READERS = [
  [
    "express.json",
    '"~"',
    "application/json",
    () => [express.json({ strict: false }), (req, res) => res.end(req.body)],
  ],
  [
    "express.raw",
    "~",
    "application/octet-stream",
    () => [express.raw(), (req, res) => res.end(req.body)],
  ],
  [
    "multer",
    FORM,
    "multipart/form-data; boundary=b",
    () => [multer().single("f"), (req, res) => res.end(req.file.buffer)],
  ],
  ["a proxy", "~", "text/plain", (upstream) => [createProxyMiddleware({ target: upstream.url })]],
  [
    "events",
    "~",
    "text/plain",
    () => [
      (req, res) =>
        req.on("data", (chunk) => (res.body = chunk)).on("end", () => res.end(res.body)),
    ],
  ],
];

describe.each(READERS)("ahead of %s", (name, body, type, reader) => {
  const FRAMINGS = [{}, { "transfer-encoding": "chunked" }, { expect: "100-continue" }];
  onHosts(
    (start, host) => {
      const framings = host.http2 ? [{}, { expect: "100-continue" }] : FRAMINGS;

      test.each([0, 10])("the output is read, after a wait of %i ms", async (delay) => {
        const upstream = await listen((req, res) => echo(req, res));
        const server = await start(through(expanding, delay), ...reader(upstream));
        for (const framing of framings)
          check(await server.send(post(body, { "content-type": type, ...framing })), {
            body: "hello",
          });
      });

      test.each([
        ["in flush", failingAtEnd, 401],
        ["at once", failingAtOnce, 413],
      ])("a failure %s is the client's status, and no body ends", async (_when, create, status) => {
        reports();
        const outcomes = [];
        const upstream = await listen((req) =>
          text(req).then(
            () => outcomes.push("ended"),
            () => {},
          ),
        );
        const watch = (req, _res, next) => next(void req.on("end", () => outcomes.push("ended")));
        const server = await start(
          cors({ origin: A }),
          through(create),
          watch,
          ...reader(upstream),
        );
        for (const framing of framings) {
          const response = await server.send(
            post(body, { origin: A, "content-type": type, ...framing }),
          );
          check(response, { status, "access-control-allow-origin": A });
        }
        expect(outcomes).toEqual([]);
      });
      // The proxy takes HTTP/1 only.
    },
    name === "a proxy" ? http1Hosts : undefined,
  );
});

onHosts((start) => {
  test("transforms chain in mount order, and the old length is gone", async () => {
    const handler = async (req, res) =>
      res.end(
        `${await text(req)} ${req.headers["content-length"]} ${/length/i.test(req.rawHeaders)}`,
      );
    const server = await start(through(expanding), through(upperCase, 5), handler);
    check(await server.send(post("~", { "content-length": 1 })), { body: "HELLO undefined false" });
  });

  test("a later transform that ends early does not get past an earlier one's check", async () => {
    const first = () =>
      new Transform({
        transform(chunk, _, done) {
          this.push(chunk);
          this.push(null);
          done();
        },
      });
    check(await (await start(through(first), echo)).send(post("a")), { body: "a" });
    check(await (await start(through(failingAtEnd), through(first), echo)).send(post("a")), {
      status: 401,
    });
  });

  test("an empty body is checked too", async () => {
    const server = await start(through(failingAtEnd), express.json(), reply());
    check(await server.send(post("", { "content-type": "application/json" })), { status: 401 });
  });

  test.each([
    ["throws", () => mapping(boom)],
    ["was destroyed", () => new PassThrough().destroy()],
  ])("a transform that %s gives a 500", async (_name, create) => {
    check(await (await start(through(create), echo)).send(post("a")), { status: 500 });
  });

  test("a reader that swallows the error does not leave the client waiting", async () => {
    const server = await start(through(failingAtEnd), (req) => req.on("error", () => {}).resume());
    check(await server.send(post("a")), { status: 401, body: "Unauthorized" });
  });

  test("a response that echoes a body that fails is broken", async () => {
    const server = await start(through(failingAtEnd), (req, res) => req.pipe(res));
    await expect(server.send(post("a"))).rejects.toThrow();
  });

  test("a handler may answer first, and read afterwards", async () => {
    const read = gate();
    const server = await start(through(upperCase), (req, res) => {
      read.open(text(req));
      res.end();
    });
    await server.send(post("a"));
    expect(await read).toBe("A");
  });

  test.each([
    [
      "a body that was read",
      [express.text({ type: () => true }), through(upperCase)],
      /before the body parser/,
    ],
    ["no stream", [through(() => upperCase)], /needs a Node Transform/],
  ])("%s is an error, and the handler does not run", async (_name, list, body) => {
    const server = await start(...list, reply());
    check(await server.send(post("a", { "content-length": 1 })), { status: 500, body });
  });

  test.each([["route"], [new Error("boom")], [null], [{}]])(
    "next(%o) is next()",
    async (argument) => {
      check(
        await (
          await start(
            filter((_req, next) => next(argument)),
            echo,
          )
        ).send(post("a")),
        { body: "a" },
      );
    },
  );

  test("a handler that never reads leaves no transform behind", async () => {
    const transform = failingAtEnd();
    check(
      await (
        await start(
          through(() => transform),
          reply(),
        )
      ).send(post("a")),
      { body: "hello" },
    );
    await eventually(() => expect(transform.destroyed).toBe(true));
  });
});

onHosts((start) => {
  const upload = (server) =>
    request({ host: "127.0.0.1", port: server.port, method: "POST" }).on("error", () => {});

  test.each([
    ["never reads", upperCase, reply(), 200],
    ["reads a body that fails at once", failingAtOnce, echo, 413],
    ["reads it all", upperCase, echo, 200],
  ])(
    "a kept-alive connection outlives a handler that %s",
    async (_name, create, handler, status) => {
      const agent = new Agent({ keepAlive: true, maxSockets: 1 });
      onTestFinished(() => agent.destroy());
      const states = new Set();
      const probe = ({ socket }, _res, next) => next(void states.add(`${socket.remotePort}`));
      const server = await start(probe, through(create), handler);
      for (const _round of [1, 2, 3]) check(await server.send({ ...post(BIG), agent }), { status });
      expect(states.size).toBe(1);
    },
  );

  test.each(["reading", "not reading", "waiting", "answered"])(
    "a client that leaves while the app is %s",
    async (state) => {
      const transform = upperCase();
      const [entered, left] = [gate(), gate()];
      const outcomes = [];
      const slow = filter(async (req, next) => {
        entered.open();
        if (state === "waiting") await once(req.socket, "close").catch(() => {});
        return next({ transform });
      });
      const server = await start(slow, (req, res) => {
        if (state !== "not reading") text(req).then(() => outcomes.push("ended"), left.open);
        if (state === "answered") res.end();
      });
      const client = upload(server);
      client.write("a");
      await entered;
      await sleep(10);
      client.destroy();
      if (state === "reading" || state === "answered") expect((await left).message).toBe("aborted");
      await eventually(() => expect(transform.destroyed).toBe(true));
      expect(outcomes).toEqual([]);
    },
  );

  test("a slow handler holds the client back", async () => {
    const source = counting();
    const server = await start(through(upperCase), (req) => req.once("data", () => req.pause()));
    source.pipe(upload(server));
    await sleep(200);
    expect(source.taken).toBeLessThan(32 << 20);
  });

  test("a proxy lets go of its upstream when the body fails", async () => {
    reports();
    const [begun, closed] = [gate(), gate()];
    const upstream = await listen((req) =>
      begun.open(req.on("close", () => closed.open(req.complete)).resume()),
    );
    const server = await start(
      through(failingAtEnd),
      createProxyMiddleware({ target: upstream.url }),
    );
    const client = upload(server);
    client.write("a");
    await begun;
    const [response] = await once(client.end(), "response");
    expect([response.statusCode, await closed]).toEqual([401, false]);
  });
}, http1Hosts);

test.each(expressHosts)(
  "$name's own error handler answers while the upload goes on",
  async ({ express }) => {
    const server = await listen(
      express().set("env", "test").use(through(failingAtOnce), express.json(), reply()),
    );
    const client = request({
      host: "127.0.0.1",
      port: server.port,
      method: "POST",
      headers: { "content-type": "application/json" },
    });
    client.on("error", () => {}).write("[");
    const [response] = await once(client, "response");
    expect([response.statusCode, await text(response)]).toEqual([
      413,
      expect.stringContaining("Refused"),
    ]);
  },
);

test("a mock's request is refused, never passed on", async () => {
  const { req, res } = createMocks({ method: "POST", body: { a: 1 } });
  const error = await new Promise((resolve) => through(upperCase)(req, res, resolve));
  expect(error.message).toMatch(/cannot be transformed/);
});

onHosts((start) => {
  describe.each([0, 20])("a reader that begins as the handler answers, %i ms late", (delay) => {
    const READERS = {
      events: (req) =>
        new Promise((resolve) => {
          const chunks = [];
          req.on("data", (chunk) => chunks.push(chunk)).on("end", () => resolve(chunks.join("")));
        }),
      iteration: text,
      pipe: (req) => text(req.pipe(new PassThrough())),
    };
    test.each(Object.keys(READERS))("gets every byte by %s", async (name) => {
      const read = gate();
      const server = await start(through(createGunzip, delay), (req, res) => {
        read.open(READERS[name](req));
        res.writeHead(202).end();
      });
      const agent = new Agent({ keepAlive: true });
      onTestFinished(() => agent.destroy());
      check(await server.send({ ...post(gzipSync("a".repeat(5000))), agent }), { status: 202 });
      expect(await read).toBe("a".repeat(5000));
    });
  });

  test("a request that nobody reads still ends", async () => {
    const ended = gate();
    const server = await start(through(upperCase), (req, res) => {
      req.on("end", ended.open);
      res.end();
    });
    check(await server.send(post("a")), {});
    expect(await ended).toBeUndefined();
  });
});

describe.each([
  ["optimizeEmptyRequests", { optimizeEmptyRequests: true }, []],
  ["earlier middleware", {}, [(req, _res, next) => req.once("close", next).resume()]],
])("a request with no body, which %s has ended,", (_name, options, earlier) => {
  const start = (...list) =>
    listen(express().set("env", "test").use(earlier.concat(list)), options);

  test("passes any number of transforms", async () => {
    check(await (await start(through(upperCase), reply())).get(), { body: "hello" });
    check(await (await start(through(upperCase), through(upperCase), echo)).get(), { body: "" });
  });

  test("is still checked", async () => {
    check(await (await start(through(failingAtEnd), echo)).get(), { status: 401 });
  });
});
