// contentCache({ ttl }): a write, or clear(), ends every entry.

import { once } from "node:events";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { createGunzip } from "node:zlib";
import compression from "compression";
import { contentCache, filter } from "http-filters";
import { Keyv } from "keyv";
import { describe, expect, test } from "vitest";
import { boom, hosts, onHosts, reply, serve } from "../../support/hosts.js";
import { HIT, MISS, mapStore, shop, stopClock } from "../../support/shop.js";
import { check, eventually, gate, reports } from "../../support/table.js";

const HOST = { host: "a.test" };
const slowToSet = () => mapStore((call) => sleep(call === "set" ? 10 : 0));
const onWrite = (write) => (req, res, next) =>
  req.method === "GET" ? next() : write(req, res, next);

onHosts((start) => {
  /** Two instances on one store. Reads go to one, which has an entry by now, and writes to the other. */
  async function startTwo(store, write = undefined, before = []) {
    const data = { version: 1, reads: 0 };
    const [one, other] = [0, 1].map(() => shop({ store, storeTimeoutMs: 5000 }, data));
    const reader = await start(one.cache, one.handler);
    const own = write ? [onWrite((req, res) => write(req, res, data))] : [];
    const writer = await start(...before, other.cache, ...own, other.handler);
    const read = () => reader.get(HOST);
    await eventually(async () => check(await read(), HIT));
    return { read, writer, data, cache: other.cache };
  }

  describe.each([
    ["that answers at once", mapStore],
    ["that is slow", slowToSet],
  ])("on a store %s", (_name, create) => {
    test.each(["POST", "PUT", "PATCH", "DELETE", "MOVE"])(
      "%s to any URL clears every instance before it is answered",
      async (method) => {
        const { read, writer } = await startTwo(create());
        check(await writer.send({ method, path: "/other" }), { body: "v2" });
        check(await read(), { body: "v2", ...MISS });
      },
    );

    test.each([
      [204, MISS],
      [303, MISS],
      [500, MISS],
      [400, HIT],
      [403, HIT],
      [499, HIT],
    ])("after a write's %i, a read is %o", async (status, expected) => {
      const { read, writer } = await startTwo(create(), (_req, res) => res.writeHead(status).end());
      check(await writer.send({ method: "POST" }), { status });
      check(await read(), expected);
    });

    test("a handler that sends its headers first, and saves later, clears at both moments", async () => {
      const proceed = gate();
      const { read, writer } = await startTwo(create(), async (_req, res, data) => {
        data.version++;
        res.flushHeaders();
        await proceed;
        res.end(`v${++data.version}`);
      });
      const { stream } = await writer.open({ method: "POST" }).head;
      check(await read(), { body: "v2" });
      proceed.open();
      await stream.toArray();
      check(await read(), { body: "v3" });
    });

    test("a write's long stream arrives whole", async () => {
      const chunks = Array.from({ length: 50 }, () => Buffer.alloc(65_536, "a"));
      const { read, writer } = await startTwo(create(), (_req, res) =>
        pipeline(Readable.from(chunks), res),
      );
      expect((await writer.send({ method: "POST" })).bytes).toHaveLength(50 * 65_536);
      check(await read(), MISS);
    });

    test("a write whose client leaves clears it, and again when its handler ends", async () => {
      const [began, left, proceed] = [gate(), gate(), gate()];
      const { read, writer } = await startTwo(create(), async (_req, res, data) => {
        data.version++;
        began.open(res.on("close", left.open));
        await proceed;
        res.end(`v${++data.version}`);
      });
      const request = writer.open({ method: "POST" });
      await began;
      request.leave();
      await left;
      await eventually(async () => check(await read(), { body: "v2", ...HIT }));
      proceed.open();
      await eventually(async () => check(await read(), { body: "v3" }));
    });

    test("a write that a timeout has answered clears it when its handler ends", async () => {
      const proceed = gate();
      const timeout = filter((_req, next) => Promise.race([next(), sleep(5, { status: 504 })]));
      const save = async (_req, res, data) =>
        res.end(await proceed.then(() => `v${++data.version}`));
      const { read, writer } = await startTwo(create(), save, [timeout]);
      check(await writer.send({ method: "POST" }), { status: 504 });
      await sleep(150);
      await eventually(async () => check(await read(), { body: "v1", ...HIT }));
      proceed.open();
      await eventually(async () => check(await read(), { body: "v2" }));
    });

    test("clear() holds for every instance", async () => {
      const { read, data, cache } = await startTwo(create());
      data.version++;
      await expect(cache.clear()).resolves.toBeUndefined();
      check(await read(), { body: "v2" });
    });
  });

  test.each(["OPTIONS", "HEAD", "PROPFIND"])("%s clears nothing", async (method) => {
    const { read, writer } = await startTwo(mapStore());
    await writer.send({ method });
    check(await read(), HIT);
  });

  test("the first event of a write's compressed stream is not left in the compressor", async () => {
    const send = (_req, res) => {
      res.setHeader("Content-Type", "text/event-stream");
      res.write("data: 1\n\n");
      res.flush();
    };
    const { writer } = await startTwo(slowToSet(), send, [compression()]);
    const { stream } = await writer.open({ method: "POST", headers: { "accept-encoding": "gzip" } })
      .head;
    const [event] = await once(stream.pipe(createGunzip().on("error", () => {})), "data");
    expect(String(event)).toBe("data: 1\n\n");
  });

  test("a timeout that fires while the write waits for the store is the only response", async () => {
    const [store, answer] = [mapStore(), gate()];
    const timeout = filter((_req, next) =>
      Promise.race([next(), sleep(5, { status: 504, body: "late" })]),
    );
    const { writer } = await startTwo(store, undefined, [timeout]);
    store.before = () => answer;
    check(await writer.send({ method: "POST" }), { status: 504, body: "late" });
    answer.open();
  });

  test.each([
    ["works", () => mapStore()],
    ["is down", () => ({ get: boom, set: boom })],
    ["keeps nothing", () => ({ get() {}, set() {} })],
  ])(
    "while the store %s, a read from before a write is not shared with one from after it",
    async (_name, create) => {
      const [began, proceed] = [gate(), gate()];
      const { cache, handler, data } = shop({ store: create(), onError() {} });
      const server = await start(cache, onWrite(handler), async (req, res) => {
        const body = `v${data.version}`;
        if (data.reads++ === 0) await proceed.then(began.open());
        reply(body)(req, res);
      });
      const early = server.get();
      await began;
      await server.send({ method: "POST" });
      const late = server.get();
      await sleep(20);
      proceed.open();
      check(await early, { body: "v1" });
      check(await late, { body: "v2" });
      check(await server.get(), { body: "v2" });
    },
  );

  test.each([
    ["throws", boom, /boom/],
    ["rejects", async () => boom(), /boom/],
    ["is silent", () => new Promise(() => {}), /within 20 ms/],
  ])(
    "if the store %s, the write is answered, onError is called and clear() rejects",
    async (_name, fail, message) => {
      const pass = stopClock();
      const [store, errors] = [mapStore(), []];
      const { cache, handler, data } = shop({
        store,
        storeTimeoutMs: 20,
        onError: (error) => errors.push(error.message),
      });
      const elsewhere = shop({ store }, data);
      const [server, other] = [
        await start(cache, handler),
        await start(elsewhere.cache, elsewhere.handler),
      ];
      await server.get(HOST);
      const { set } = store;
      store.set = fail;
      check(await server.send({ method: "POST" }), { body: "v2" });
      expect(errors).toEqual([expect.stringMatching(message)]);
      await expect(cache.clear()).rejects.toThrow(message);
      // This instance knows that the store is behind. The other cannot, until the ttl is over.
      check(await server.get(HOST), { body: "v2" });
      check(await other.get(HOST), { body: "v1" });
      store.set = set;
      pass(60);
      check(await other.get(HOST), { body: "v2" });
      await server.get(HOST);
      check(await server.get(HOST), HIT);
    },
  );
});

const start = (...list) => serve(hosts[1], ...list);

test.each([
  ["lost", (entries, key) => entries.delete(key)],
  ["damaged", (entries, key) => entries.set(key, Buffer.alloc(0))],
])("a generation that is %s gives misses, and never an old entry", async (_name, spoil) => {
  const store = mapStore();
  const { cache, handler } = shop({ store });
  const server = await start(cache, handler);
  for (const body of ["v1", "v2", "v3"]) {
    spoil(store.entries, "ttl.generation");
    check(await server.get(), { body, ...MISS });
    check(await server.get(), { body, ...HIT });
    await server.send({ method: "POST" });
  }
});

test("writes leave nothing more in the store, however many there are", async () => {
  const store = mapStore();
  const { cache, handler } = shop({ store });
  const server = await start(cache, handler);
  for (let round = 0; round < 5; round++)
    await server.send({ method: "POST" }).then(() => server.get());
  expect(store.entries.size).toBe(2);
});

test("while the store is down, concurrent reads still share one run of the handler", async () => {
  const ready = gate();
  const errors = [];
  const { cache, handler, data } = shop({
    store: { get: boom, set: boom },
    onError: (error) => errors.push(error),
  });
  const server = await start(cache, async (req, res) => handler(req, res, await ready));
  const responses = [server.get(), server.get(), server.get()];
  await eventually(() => expect(errors).toHaveLength(3));
  ready.open();
  await Promise.all(responses);
  expect(data.reads).toBe(1);
});

test("without onError, a write that cannot clear gets a warning, and clear() only rejects", async () => {
  const reported = reports("detail");
  const { cache, handler } = shop({ store: { get() {}, set: boom } });
  await expect(cache.clear()).rejects.toThrow("boom");
  await (await start(cache, handler)).send({ method: "POST" });
  expect(reported).toEqual([expect.stringMatching(/^POST \/: Old entries may serve/)]);
});

test("clear() rejects if a Keyv has swallowed its store's error", async () => {
  const store = new Keyv({ store: Object.assign(new (class extends Map {})(), { set: boom }) });
  await expect(
    contentCache({ ttl: 60, store: store.on("error", () => {}) }).clear(),
  ).rejects.toThrow();
});
