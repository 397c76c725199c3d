import { EventEmitter, once } from "node:events";
import { createServer, ServerResponse } from "node:http";
import cookieSession from "cookie-session";
import session from "express-session";
import {
  cacheControl,
  conditional,
  contentCache,
  cookieAllowlist,
  cors,
  filters,
  preflight,
  ranges,
  timing,
} from "http-filters";
import { createMocks } from "node-mocks-http";
import { Server } from "socket.io";
import { io as connectTo } from "socket.io-client";
import { describe, expect, onTestFinished, test } from "vitest";
import { send } from "../support/client.js";
import { listen, reply } from "../support/hosts.js";
import { holding, stack } from "../support/stack.js";
import { A, B, check, eventually, reports } from "../support/table.js";
import { mayWarn } from "../support/warnings.js";

mayWarn(/cache hits will not include the handler's x-a/);

describe("socket.io", () => {
  async function start(...list) {
    const server = createServer();
    const io = new Server(server);
    io.on("connection", (socket) => socket.on("ask", (ack) => ack(42)));
    for (const each of list) io.engine.use(each);
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => io.close());
    return (options) => {
      const url = `http://127.0.0.1:${server.address().port}`;
      const client = connectTo(url, {
        extraHeaders: { origin: A },
        reconnection: false,
        ...options,
      });
      onTestFinished(() => void client.close());
      return client;
    };
  }
  const WEBSOCKET = { transports: ["websocket"] };

  test.each([
    ["cors", () => [cors({ origin: A })]],
    ["every filter", () => [holding(), ...stack(), ranges(), preflight({ origin: A })]],
  ])("a client polls and upgrades under %s", async (_name, create) => {
    const reported = reports();
    const client = (await start(...create()))();
    await once(client.io.engine, "upgrade");
    expect([client.io.engine.transport.name, await client.emitWithAck("ask")]).toEqual([
      "websocket",
      42,
    ]);
    expect(reported).toEqual([]);
  });

  test("the handshake has CORS headers and only allowed cookies, and is logged", async () => {
    const records = [];
    const open = await start(
      session({ name: "late", secret: "s", resave: false, saveUninitialized: true }),
      ...stack({ log: (record) => records.push(record) }),
      (_req, res, next) => next(void res.setHeader("Set-Cookie", ["ok=1", "bad=1"])),
    );
    const [{ headers }] = await once(open(WEBSOCKET).io.engine.transport.ws, "upgrade");
    expect(headers).toMatchObject({ "access-control-allow-origin": A, "set-cookie": ["ok=1"] });
    await eventually(() => expect(records).toMatchObject([{ status: 101, aborted: false }]));
  });

  test("its headers can be listed and removed in any letter case", async () => {
    const seen = [];
    const open = await start(cors({ origin: A }), (_req, res, next) => {
      res.setHeader("X-A", "1").setHeader("X-B", "2").removeHeader("x-a");
      next(void seen.push(res.getHeaders()));
    });
    await once(open(WEBSOCKET), "connect");
    expect(seen).toEqual([{ "x-b": "2" }]);
  });

  test("a preflight that asks for an upgrade is refused", async () => {
    const denials = [];
    const client = (
      await start(preflight({ origin: B, onDenied: ({ reason }) => denials.push(reason) }))
    )({ autoConnect: false });
    const headers = {
      connection: "upgrade",
      upgrade: "websocket",
      origin: A,
      "access-control-request-method": "PUT",
    };
    const asking = { method: "OPTIONS", path: "/socket.io/?EIO=4&transport=websocket", headers };
    await expect(send({ port: new URL(client.io.uri).port }, asking)).rejects.toThrow(/hang up/);
    expect(denials).toEqual(["origin"]);
  });

  test("rejectDisallowed stops an upgrade", async () => {
    const open = await start(cors({ origin: B, rejectDisallowed: true }));
    const [error] = await once(open(WEBSOCKET), "connect_error");
    expect(error.message).toBe("websocket error");
  });
});

describe.each([{}, { eventEmitter: EventEmitter }])("node-mocks-http with %o", (options) => {
  const SENDERS = {
    end: (res) => res.end("hello"),
    send: (res) => res.send("hello"),
    json: (res) => res.json("hello"),
    writeHead: (res) => res.writeHead(200, { "X-A": "1" }).end("hello"),
  };
  async function run(list, handler, headers = {}) {
    const { req, res } = createMocks(
      { headers: { origin: A, cookie: "a=1", ...headers } },
      options,
    );
    filters(...list)(req, res, (error) => {
      if (error) throw error;
      handler(res);
    });
    await eventually(() => expect(res._isEndCalled()).toBe(true));
    return res;
  }

  test.each(Object.entries(SENDERS))("%s gets every filter's headers", async (_name, sendBody) => {
    const records = [];
    const list = [
      timing({ log: (record) => records.push(record) }),
      cookieAllowlist({ allow: "ok", request: true }),
      cors({ origin: A }),
      cacheControl({ maxAge: 5 }),
      holding(),
      ranges(),
      contentCache({ validators: () => ({ etag: "v1" }) }),
    ];
    const res = await run(list, (res) => sendBody(res.setHeader("Set-Cookie", ["ok=1", "bad=1"])));
    expect(res._getData()).toContain("hello");
    expect(res.getHeaders()).toMatchObject({
      "request-time": expect.any(String),
      "set-cookie": ["ok=1"],
      "access-control-allow-origin": A,
      "cache-control": "private, max-age=5",
      "x-held": "1",
      etag: '"v1"',
    });
    await eventually(() => expect(records).toMatchObject([{ status: 200, aborted: false }]));
  });

  test("a body that the mock keeps to itself is not tagged or cached as empty", async () => {
    expect((await run([conditional()], SENDERS.end)).getHeader("etag")).toMatch(/^"5~/);
    expect((await run([conditional()], SENDERS.send)).getHeader("etag")).toBeUndefined();
    const cache = contentCache({ validators: () => ({ etag: "v1" }) });
    await run([cache], SENDERS.send);
    expect((await run([cache], SENDERS.send))._getData()).toBe("hello");
  });
});

test("where the private hook is never called, the rules still apply, with one warning", async () => {
  const reported = reports();
  class Foreign extends ServerResponse {
    writeHead(status) {
      const lines = Object.entries(this.getHeaders());
      ServerResponse.prototype._storeHeader.call(this, `HTTP/1.1 ${status} OK\r\n`, lines);
      return this;
    }
  }
  const list = filters(
    cookieSession({ signed: false }),
    cookieAllowlist({ allow: "ok", onDrop() {} }),
  );
  const handler = reply("hello", { "Set-Cookie": ["ok=1", "bad=1"] });
  const server = await listen((req, res) => list(req, res, () => handler(req, res)), {
    ServerResponse: Foreign,
  });
  for (const _round of [1, 2, 3]) check(await server.get(), { cookies: ["ok=1"] });
  expect(reported).toEqual([expect.stringMatching(/Cannot hook header serialization.*cookie/)]);
});
