// contentCache({ ttl }): how long an entry serves, and its ETag.

import { Agent } from "node:http";
import compression from "compression";
import { cacheControl, conditional, contentCache, ranges } from "http-filters";
import { Keyv } from "keyv";
import Keyv4 from "keyv4";
import { expect, onTestFinished, test } from "vitest";
import { decoded } from "../../support/client.js";
import { hosts, onHosts, reply, serve, stream } from "../../support/hosts.js";
import { HIT, MISS, mapStore, shop, stopClock } from "../../support/shop.js";
import { check, eventually, gate, refuses } from "../../support/table.js";

const LONG = "All work and no play. ".repeat(100);
const TEXT = { "Content-Type": "text/plain" };

onHosts((start) => {
  test("an entry serves until its ttl is over, even on a store that keeps it", async () => {
    const pass = stopClock();
    const { cache, handler, data } = shop({ store: mapStore() });
    const server = await start(cache, handler);
    check(await server.get(), { body: "v1", "cache-status": "http-filters; fwd=miss" });
    data.version++;
    pass(18);
    const forBrowsers = { "cache-control": undefined, expires: undefined, age: undefined };
    check(await server.get(), {
      body: "v1",
      "cache-status": "http-filters; hit; ttl=42",
      ...forBrowsers,
    });
    check(await server.send({ method: "HEAD" }), { ...HIT, "content-length": "2" });
    pass(41.999);
    check(await server.get(), { body: "v1", "cache-status": /ttl=1$/ });
    pass(0.001);
    check(await server.get(), { body: "v2", ...MISS });
  });

  test("the ttl counts from when the handler began", async () => {
    const pass = stopClock();
    const { cache, handler } = shop();
    const server = await start(cache, (req, res) => handler(req, res, pass(45)));
    await server.get();
    check(await server.get(), { "cache-status": /ttl=15$/ });
  });

  test("an entry does not serve after the clock was set back", async () => {
    const pass = stopClock();
    const { cache, handler } = shop();
    const server = await start(cache, handler);
    await server.get();
    pass(-3600);
    check(await server.get(), MISS);
  });

  test("a client gets a 304 from the entry, a 304 after a refresh, and a 200 after a change", async () => {
    const pass = stopClock();
    const { cache, handler, data } = shop();
    const server = await start(cache, handler);
    const { etag } = (await server.get()).headers;
    const revalidate = () => server.get({ "if-none-match": etag });
    check(await revalidate(), { status: 304, etag, ...HIT });
    pass(60);
    check(await revalidate(), { status: 304, etag, ...MISS });
    // That 304 has refilled the cache.
    check(await server.get(), { body: "v1", etag, ...HIT });
    expect(data.reads).toBe(2);
    pass(60);
    data.version++;
    check(await revalidate(), { body: "v2", ...MISS });
  });

  test("a streamed body is not held back, and its hits have a hash that a refresh keeps", async () => {
    const pass = stopClock();
    const rest = gate();
    const server = await start(contentCache({ ttl: 60 }), async (_req, res) => {
      res.write("a");
      res.end(await rest);
    });
    const { stream: body } = await server.open().head;
    rest.open("b");
    expect(String(Buffer.concat(await body.toArray()))).toBe("ab");
    const { etag } = (await server.get()).headers;
    check(await server.get({ "if-none-match": etag }), { status: 304, ...HIT });
    pass(60);
    check(await server.get({ "if-none-match": etag }), { status: 304, ...MISS });
    check(await server.get(), { body: "ab", etag, ...HIT });
  });

  test.each([
    ["before", (cache) => [compression(), cache]],
    ["after", (cache) => [cache, compression()]],
  ])("with compression %s it, a hit has the ETag of its miss", async (_where, mount) => {
    const server = await start(
      ...mount(contentCache({ ttl: 60 })),
      reply(LONG, { ...TEXT, ETag: '"a"' }),
    );
    for (const [coding, etag] of [
      ["gzip", '"a-gzip"'],
      ["identity", '"a"'],
    ]) {
      const headers = { "accept-encoding": coding };
      check(await server.get(headers), { etag });
      const hit = await server.get(headers);
      check(hit, { etag, ...HIT });
      expect(decoded(hit)).toBe(LONG);
      check(await server.get({ ...headers, "if-none-match": etag }), { status: 304, etag, ...HIT });
    }
  });

  test("a write's handler sees its own ETag in If-Match, and decides for itself", async () => {
    const echo = (req, res) => res.end(req.headers["if-match"]);
    const server = await start(compression(), contentCache({ ttl: 60 }), echo);
    for (const [sent, seen] of [
      ['"old"', '"old"'],
      ['"a-gzip"', '"a"'],
    ]) {
      check(await server.send({ method: "PUT", headers: { "if-match": sent } }), { body: seen });
    }
  });

  test("weakIfMatch lets a read's weak If-Match hold", async () => {
    const handler = reply("a", { ETag: '"a"' });
    for (const [weakIfMatch, status] of [
      [true, 200],
      [false, 412],
    ]) {
      const server = await start(contentCache({ ttl: 60, weakIfMatch }), handler);
      check(await server.get({ "if-match": 'W/"a"' }), { status });
    }
  });

  test("under an earlier conditional's ETag, an older body is never sent", async () => {
    const { cache, handler, data } = shop();
    const server = await start(
      conditional({ validators: () => ({ etag: data.version }) }),
      cache,
      handler,
    );
    await server.get();
    check(await server.get(), { body: "v1", etag: '"1"', ...HIT });
    data.version++;
    check(await server.get(), { body: "v2", etag: '"2"', ...MISS });
  });

  test("concurrent misses share one run of the handler, from the first request on", async () => {
    const ready = gate();
    let arrived = 0;
    const { cache, handler, data } = shop({ store: mapStore(async () => {}) });
    const count = (_req, _res, next) => next(void arrived++);
    const server = await start(count, cache, async (req, res) => handler(req, res, await ready));
    const responses = Array.from({ length: 8 }, () => server.get());
    await eventually(() => expect(arrived).toBe(8));
    ready.open();
    for (const response of await Promise.all(responses)) check(response, { body: "v1" });
    expect(data.reads).toBe(1);
  });

  test("bypass, Vary, ranges and the app's policy work as they do with validators", async () => {
    const server = await start(
      cacheControl("private, no-cache"),
      ranges(),
      contentCache({ ttl: 60, bypass: (req) => req.headers.pragma === "no-cache" }),
      (req, res) => reply(req.headers["accept-language"], { Vary: "Accept-Language" })(req, res),
    );
    for (const expected of [MISS, HIT]) {
      for (const body of ["en", "fr"]) {
        check(await server.get({ "accept-language": body }), {
          body,
          "cache-control": "private, no-cache",
          ...expected,
        });
      }
    }
    const french = { "accept-language": "fr" };
    check(await server.get({ ...french, range: "bytes=1-" }), { status: 206, body: "r", ...HIT });
    check(await server.get({ ...french, pragma: "no-cache" }), { "cache-status": /bypass/ });
  });

  test("a request with a body is not cached, and a second cache leaves the work to the first", async () => {
    const { cache, handler, data } = shop();
    const server = await start(cache, cache, handler);
    await server.send({ headers: { "content-length": 1 }, body: "a" });
    check(await server.get(), { "cache-status": "http-filters; fwd=miss" });
    check(await server.get(), HIT);
    expect(data.reads).toBe(2);
  });
});

test("a stream whose own ETag gives a 304 still fills the cache", async () => {
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const server = await serve(
    hosts[1],
    contentCache({ ttl: 60 }),
    stream(["a", "b"], { ETag: '"1"' }),
  );
  const headers = { "if-none-match": '"1"' };
  check(await server.send({ headers, agent }), { status: 304, ...MISS });
  check(await server.get(), { body: "ab", ...HIT });
});

test.each([
  ["Keyv 4", () => new Keyv4({ store: new (class extends Map {})() })],
  ["Keyv 6", () => new Keyv({ store: new (class extends Map {})() })],
  ["a Map", () => new Map()],
])("it stores and clears on %s", async (_name, create) => {
  const { cache, handler } = shop({ store: create() });
  const server = await serve(hosts[1], cache, handler);
  await server.get();
  check(await server.get(), { body: "v1", ...HIT });
  await server.send({ method: "POST" });
  check(await server.get(), { body: "v2", ...MISS });
  await cache.clear();
  check(await server.get(), MISS);
});

test("a cache with validators and one without keep apart in one store", async () => {
  const store = mapStore();
  const [timed, versioned] = await Promise.all([
    serve(hosts[1], contentCache({ ttl: 60, store }), reply("timed")),
    serve(
      hosts[1],
      contentCache({ validators: () => ({ etag: "visitors" }), store }),
      reply("versioned"),
    ),
  ]);
  for (const expected of [MISS, HIT]) {
    check(await timed.get({ host: "a.test" }), { body: "timed", ...expected });
    check(await versioned.get({ host: "a.test" }), { body: "versioned", ...expected });
  }
});

refuses(contentCache, [
  [undefined, "validators", /ttl: "1m"/],
  [{ audience: "everyone" }, "validators", /ttl: "1m"/],
  [{ ttl: "1m", validators: null }, "validators", /function/],
  [{ ttl: 0 }, "ttl", /one second/],
  [{ ttl: "soon" }, "ttl", /whole seconds/],
  [{ ttl: "1m", audience: "all" }, "audience", /"everyone", or a function/],
  [{ validators() {}, audience: "everyone" }, "audience", /in the etag/],
  [{ ttl: "1m", scope: "global" }, "scope", /Add validators/],
  [{ ttl: "1m", key: () => "a" }, "key", /audience/],
]);
