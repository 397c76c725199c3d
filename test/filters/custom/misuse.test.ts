// A filter that acts too late or twice, and replies and transforms at their edges.

import { once } from "node:events";
import { request } from "node:http";
import { PassThrough, Transform } from "node:stream";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { filter } from "http-filters";
import { expect, test } from "vitest";
import { boom, hosts, http1Hosts, onHosts, reply, serve } from "../../support/hosts.js";
import { mapping, upperCase } from "../../support/streams.js";
import { check, gate, reports, table, thrownBy } from "../../support/table.js";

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

onHosts((start) => {
  test.each([
    ["the response's", () => after((result) => result.pipeThrough(upperCase()))],
    ["the request's", () => through(() => new Transform({ transform() {} }))],
  ])("a client that leaves is no failure of %s transform", async (_name, create) => {
    const reported = reports();
    const closed = gate();
    const server = await start(create(), (req, res) => {
      req.on("error", () => {}).resume();
      res.on("close", closed.open).write("a");
    });
    const client = server.open({ method: "POST", body: "a" });
    await client.head;
    client.leave();
    await closed;
    await sleep(10);
    expect(reported).toEqual([]);
  });

  test("a write after the filter has given up on a client that left is called back", async () => {
    const [entered, written] = [gate(), gate()];
    const server = await start(
      after(() => {}),
      async (_req, res) => {
        entered.open();
        await once(res, "close");
        await sleep(5);
        res.write("a", written.open);
      },
    );
    const client = server.open();
    await entered;
    client.leave();
    expect((await written).message).toBe("The response is closed");
  });

  test("a body that has ended gets no error when the client leaves", async () => {
    const [errors, closed] = [[], gate()];
    const server = await start(through(upperCase), (req, res) => {
      req.on("error", (error) => errors.push(error)).on("end", () => res.write("a"));
      res.on("close", closed.open).req.resume();
    });
    const client = server.open({ method: "POST", body: "a" });
    await client.head;
    client.leave();
    await closed;
    await sleep(5);
    expect(errors).toEqual([]);
  });

  test("a body that nobody reads is not put through the transform", async () => {
    const [seen, ended] = [[], gate()];
    const noting = () => mapping((chunk) => seen.push(chunk) && chunk);
    const server = await start(through(noting), (req, res) =>
      res.end(void req.on("end", ended.open)),
    );
    await server.send({ method: "POST", body: "a" });
    await ended;
    expect(seen).toEqual([]);
  });

  test("a transform that ends early is given no more of a long upload", async () => {
    const first = () =>
      new Transform({
        transform(_chunk, _encoding, done) {
          if (!this.sent) this.sent = [this.push("a"), this.push(null)];
          setImmediate(done);
        },
        flush: (done) => setTimeout(done, 20),
      });
    const server = await start(through(first), (req, res, next) =>
      text(req).then((body) => res.end(body), next),
    );
    check(await server.send({ method: "POST", body: "a".repeat(1 << 18) }), { body: "a" });
  });

  test("a GET is not given a body by a transform", async () => {
    const server = await start(through(upperCase), (req, res) =>
      res.end(`${req.headers["transfer-encoding"]}`),
    );
    check(await server.get(), { body: "undefined" });
  });
});

onHosts((start) => {
  test("if earlier middleware throws as a held body is released, the client is not left waiting", async () => {
    const reported = reports();
    const throwingOnEnd = (_req, res, next) => {
      res.end = boom;
      next();
    };
    const server = await start(
      throwingOnEnd,
      after(() => {}),
      reply(),
    );
    await expect(server.get()).rejects.toThrow();
    expect(reported).toEqual(["The response could not be sent: boom"]);
  });
}, http1Hosts);

onHosts((start) => {
  test("an assignment to result.body gets one warning, which names the recipe", async () => {
    const reported = reports();
    const assigning = filter(async (_req, next) => {
      (await next()).body = "new";
    });
    const server = await start(assigning, reply());
    for (const _round of [1, 2]) check(await server.get(), { body: "hello" });
    expect(reported).toEqual([expect.stringMatching(/result.body.*Change a JSON or HTML body/)]);
  });
});
