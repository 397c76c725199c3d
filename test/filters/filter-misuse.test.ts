// A filter that acts too late or twice, and replies and transforms at their edges.

import { once } from "node:events";
import { request } from "node:http";
import { PassThrough, Transform } from "node:stream";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { filter } from "../../src/index.js";
import { boom, hosts, http1Hosts, onHosts, reply, serve } from "../support/hosts.js";
import { upperCase } from "../support/streams.js";
import { check, gate, reports, table, thrownBy } from "../support/table.js";

const after = (act) => filter(async (_req, next) => act(await next()));
const through = (create) => filter((_req, next) => next({ transform: create() }));
const failing = (status) =>
  new Transform({ flush: (done) => done(Object.assign(new Error("boom"), { status })) });
const encoding = after((result) => {
  result.pipeThrough(upperCase()).headers.set("Content-Encoding", "x");
});

table([
  [
    "a reply with a status that has no body",
    { use: filter(() => ({ status: 204, headers: { "Content-Length": 2 }, body: "No" })) },
    { status: 204, body: "", "content-length": undefined, "content-type": undefined },
  ],
  [
    "a 206 keeps the coding that it had",
    { use: encoding, handler: reply("a", { "Content-Encoding": "y" }, 206) },
    { status: 206, body: "a", "content-encoding": "y" },
  ],
  [
    "a 206 with no Content-Range is not known to be whole",
    { use: after((result) => result.pipeThrough(upperCase())), handler: reply("a", {}, 206) },
    { status: 416 },
  ],
  [
    "a weak tag stays as it is",
    { use: encoding, handler: reply("a", { ETag: 'W/"a"' }) },
    { etag: 'W/"a"' },
  ],
  [
    "a filter that returns without waiting",
    {
      use: filter((_req, next) => void next()),
      handler: async (_req, res) => res.end(await sleep(5, "a")),
    },
    { body: "a" },
  ],
  [
    "a transform for a second next()",
    {
      use: filter((_req, next) => {
        next();
        return { status: 400, body: thrownBy(() => next({ transform: upperCase() })).message };
      }),
    },
    { status: 400, body: /first call/ },
  ],
]);

onHosts((start) => {
  test("pipeThrough after the filter has returned throws", async () => {
    const kept = gate();
    check(await (await start(after(kept.open), reply())).get(), { body: "hello" });
    const result = await kept;
    expect(() => result.pipeThrough(upperCase())).toThrow(/before the filter returns/);
  });

  test("next() after a reply does not run the handler", async () => {
    const [kept, runs] = [gate(), []];
    const refusing = filter((_req, next) => kept.open(next) ?? { status: 403 });
    check(await (await start(refusing, () => runs.push(1))).get(), { status: 403 });
    (await kept)();
    expect(runs).toEqual([]);
  });

  test("a reply is dropped if something else has answered", async () => {
    const errors = [];
    const answering = (_req, res, next) => next(void setImmediate(() => res.end("first")));
    const server = await start(answering, (req, res) =>
      filter(() => sleep(5, { status: 403 }))(req, res, (error) => errors.push(error)),
    );
    check(await server.get(), { body: "first" });
    await sleep(20);
    expect(errors).toEqual([]);
  });

  test("after the client has left, an error is reported and a write is called back", async () => {
    const reported = reports();
    const [entered, closed, written] = [gate(), gate(), gate()];
    const server = await start(
      after(() => closed.then(boom)),
      (_req, res) => {
        res.on("close", closed.open).write("a", written.open);
        res.flushHeaders();
        entered.open(res);
      },
    );
    const client = server.open();
    const res = await entered;
    client.leave();
    expect((await written).message).toBe("The response is closed");
    res.emit("drain");
    expect(reported).toEqual(["filter: boom"]);
  });

  test("flushHeaders sends the head through a transform", async () => {
    const server = await start(encoding, (_req, res) => res.flushHeaders());
    expect((await server.open().head).lines["content-encoding"]).toEqual(["x"]);
  });

  test.each([
    [undefined, 500, "Internal Server Error", ["filter: transform: boom"]],
    [499, 499, "Error", []],
  ])("a failure with the status %s that nobody hears", async (asked, status, body, warnings) => {
    const reported = reports();
    const server = await start(
      through(() => failing(asked)),
      (req) => req.resume(),
    );
    check(await server.get(), { status, body });
    expect(reported).toEqual(warnings);
  });

  test("a handler that has answered keeps its response when the body fails", async () => {
    const reported = reports();
    const slow = after(() => sleep(30));
    const server = await start(slow, through(failing), (req, res) => res.end("a") && req.resume());
    check(await server.get(), { body: "a" });
    expect(reported).toEqual([]);
  });

  test("a large upload waits for a slow transform", async () => {
    const slow = () =>
      new Transform({ transform: (chunk, _, done) => setImmediate(done, null, chunk) });
    const server = await start(through(slow), async (req, res) =>
      res.end(`${(await text(req)).length}`),
    );
    check(await server.send({ method: "POST", body: "a".repeat(1 << 20) }), { body: `${1 << 20}` });
  });
});

test("next(stream) is warned about", async () => {
  const reported = reports();
  const server = await serve(
    hosts[0],
    filter((_req, next) => next(new PassThrough())),
    reply(),
  );
  check(await server.get(), { body: "hello" });
  expect(reported).toEqual([expect.stringMatching(/next\(\{ transform: stream \}\)/)]);
});

onHosts((start) => {
  test("a transform for a request whose client has left is an error", async () => {
    const [entered, failed] = [gate(), gate()];
    const server = await start(async (req, res) => {
      entered.open();
      await once(req, "close").catch(() => {});
      through(upperCase)(req, res, failed.open);
    });
    const client = request({ host: "127.0.0.1", port: server.port, method: "POST" });
    client.on("error", () => {}).write("a");
    await entered;
    client.destroy();
    expect(await failed).toMatchObject({ code: "ECONNRESET", status: 400 });
  });
}, http1Hosts);
