import { setTimeout as sleep } from "node:timers/promises";
import { cacheControl, contentCache, cors, filter, memoryStore, ranges } from "http-filters";
import { expect, test } from "vitest";
import { boom, hosts, onHosts, reply, serve, stream } from "../../support/hosts.js";
import { holding } from "../../support/stack.js";
import { mapping } from "../../support/streams.js";
import { A, B, check, eventually, gate, refuses } from "../../support/table.js";
import { mayWarn } from "../../support/warnings.js";

mayWarn(/cache hits will not include the handler's X-Request-Id/i);

const HIT = { "cache-status": "http-filters; hit" };
const MISS = { "cache-status": "http-filters; fwd=miss" };
const v1 = () => ({ etag: "v1" });
const cached = (options = {}) => contentCache({ validators: v1, ...options });

/** Wraps a handler, which is also given the number of its run. */
function counted(handler = reply()) {
  const wrapped = (req, res) => handler(req, res, ++wrapped.runs);
  wrapped.runs = 0;
  return wrapped;
}

onHosts((start) => {
  test("users share a version, a refused user gets nothing, and a new ETag is new content", async () => {
    let version = 1;
    const validators = ({ headers: { user } }) => {
      if (user === "refused") throw Object.assign(new Error("Forbidden"), { status: 403 });
      return { hidden: null, unknown: undefined, a: { etag: version }, b: { etag: version } }[user];
    };
    const handler = counted((req, res) =>
      (req.headers.user.length > 1 ? reply("no", {}, 404) : reply(`v${version}`))(req, res),
    );
    const server = await start(cached({ validators }), handler);
    check(await server.get({ user: "a" }), { ...MISS, body: "v1", etag: '"1"' });
    check(await server.get({ user: "b" }), { ...HIT, body: "v1", etag: '"1"' });
    check(await server.send({ method: "HEAD", headers: { user: "b" } }), {
      ...HIT,
      body: "",
      "content-length": "2",
    });
    check(await server.get({ user: "b", "if-none-match": '"1"' }), { status: 304 });
    check(await server.send({ method: "PUT", headers: { user: "b", "if-match": '"0"' } }), {
      status: 412,
    });
    check(await server.get({ user: "refused", "if-none-match": '"1"' }), {
      status: 403,
      body: "error: Forbidden",
    });
    expect(handler.runs).toBe(1);
    for (const user of ["hidden", "unknown"])
      check(await server.get({ user }), { status: 404, "cache-status": undefined });
    version = 2;
    check(await server.get({ user: "b" }), { ...MISS, body: "v2" });
  });

  test("only the content's headers are replayed", async () => {
    const content = {
      "content-type": "text/csv; charset=utf-8",
      "content-disposition": "attachment",
      "cache-control": "private",
      link: "</2>; rel=next",
    };
    const handler = reply("hello", {
      ...content,
      "Set-Cookie": "first=1",
      "X-Request-Id": "1",
      "Cache-Status": "origin; hit",
    });
    const language = (req, res, next) => {
      if (req.headers.origin === A) res.setHeader("Content-Language", "en");
      next();
    };
    const server = await start(language, cached(), cors({ origin: A }), handler);
    check(await server.get({ origin: A }), {
      cookies: ["first=1"],
      "cache-status": "origin; hit, http-filters; fwd=miss",
    });
    check(await server.get({ origin: A }), {
      ...HIT,
      ...content,
      cookies: [],
      "x-request-id": undefined,
      "access-control-allow-origin": undefined,
    });
    check(await server.get({ origin: B }), {
      "cache-status": /miss/,
      "content-language": undefined,
    });
  });

  test("a hit that sets a cookie is not shared", async () => {
    const login = (req, res, next) => {
      if (req.headers.login) res.setHeader("Set-Cookie", "sid=1");
      next();
    };
    const server = await start(login, cached(), cacheControl({ public: true, maxAge: 5 }), reply());
    await server.get();
    check(await server.get({ login: "1" }), { ...HIT, "cache-control": "private, max-age=5" });
  });

  test("each variant is kept apart", async () => {
    const handler = counted((req, res) =>
      reply(`in ${req.headers["accept-language"]}`, { Vary: "Accept-Language" })(req, res),
    );
    const server = await start(cached(), handler);
    for (const outcome of [MISS, HIT]) {
      for (const language of ["en", "fr", "", undefined]) {
        const headers = language === undefined ? {} : { "accept-language": language };
        check(await server.get(headers), {
          ...outcome,
          body: `in ${language}`,
          vary: "Accept-Language",
        });
      }
    }
  });

  test("an encoded body with no Vary goes only to the same Accept-Encoding", async () => {
    const server = await start(cached(), (req, res) =>
      reply("x", req.headers["accept-encoding"] ? { "Content-Encoding": "br" } : {})(req, res),
    );
    await server.get({ "accept-encoding": "br" });
    check(await server.get(), { ...MISS, "content-encoding": undefined });
    check(await server.get({ "accept-encoding": "br" }), { ...HIT, "content-encoding": "br" });
  });

  test.each([
    ["url", MISS],
    ["global", HIT],
  ])("the scope %s", async (scope, outcome) => {
    const headers = { "Content-Type": "text/plain; charset=utf-8" };
    const server = await start(
      cached({ scope, validators: () => ({ etag: "v1", headers }) }),
      reply(),
    );
    await server.get({ host: "a.test" }, "/a");
    check(await server.get({ host: "A.test" }, "/a"), HIT);
    check(await server.get({ host: "b.test" }, "/a"), outcome);
    check(await server.get({ host: "a.test" }, "/a?b"), outcome);
  });

  test.each([
    ["a stream", [cached({ maxEntryBytes: 5 }), stream(["hel", "lo"])]],
    ["a response that an outer filter holds", [holding(), cached(), reply()]],
    ["a response through two mounts", [cached(), cached(), reply()]],
  ])("%s is stored", async (_name, list) => {
    const server = await start(...list);
    check(await server.get(), MISS);
    check(await server.get(), { ...HIT, body: "hello" });
  });

  test.each([
    ["a 203", [cached(), reply("hello", {}, 203)]],
    ["no-store", [cached(), reply("hello", { "Cache-Control": "no-store" })]],
    [
      "no-store from an outer filter",
      [cacheControl({ noStore: true }), holding(), cached(), reply()],
    ],
    ["Vary: *", [cached(), reply("hello", { Vary: "*" })]],
    ["another ETag", [cached(), reply("hello", { ETag: '"v2"' })]],
    [
      "a page with a nonce",
      [cached(), reply("hello", { "Content-Security-Policy": "script-src 'nonce-a'" })],
    ],
    ["a large body", [cached({ maxEntryBytes: 4 }), reply()]],
    ["a large stream", [cached({ maxEntryBytes: 4 }), stream(["hel", "lo"])]],
  ])("%s is not stored", async (_name, list) => {
    const server = await start(...list);
    for (const _round of [1, 2])
      expect(await server.get()).toMatchObject({ body: "hello", headers: MISS });
  });

  test.each([
    ["the answer to HEAD", (server) => server.send({ method: "HEAD" }), (_req, res) => res.end()],
    [
      "a broken stream",
      (server) => server.get().catch(() => {}),
      (_req, res) => boom(res.write("he")),
    ],
    [
      "a body short of its length",
      (server) => server.open().head,
      (_req, res) => res.writeHead(200, { "Content-Length": 5 }).end("he"),
    ],
    [
      "a body ended because its client left",
      async (server) => {
        const request = server.open();
        await request.head;
        request.leave();
        await sleep(20);
      },
      (_req, res) => res.on("close", () => res.end()).write("he"),
    ],
  ])("%s is not stored", async (_name, request, first) => {
    const server = await start(
      cached(),
      counted((req, res, run) => (run === 1 ? first : reply())(req, res)),
    );
    await request(server);
    check(await server.get(), { ...MISS, body: "hello" });
  });

  test("bypass runs the handler and stores afresh", async () => {
    const server = await start(
      cached({ bypass: (req) => "refresh" in req.headers }),
      counted((_req, res, run) => res.end(`run ${run}`)),
    );
    await server.get();
    check(await server.get({ refresh: "1" }), {
      "cache-status": "http-filters; fwd=bypass",
      body: "run 2",
    });
    check(await server.get(), { ...HIT, body: "run 2" });
  });

  test("a transform that works in place leaves the entry as it was", async () => {
    const reversing = filter(async (_req, next) =>
      (await next()).pipeThrough(mapping((chunk) => chunk.reverse())),
    );
    const server = await start(reversing, cached(), reply());
    for (const outcome of [MISS, HIT, HIT])
      check(await server.get(), { ...outcome, body: "olleh" });
  });

  test("a range of a miss stores the whole, and a hit serves ranges", async () => {
    const server = await start(ranges(), cached(), reply());
    check(await server.get({ range: "bytes=0-1" }), { ...MISS, status: 206, body: "he" });
    check(await server.get({ range: "bytes=3-" }), { ...HIT, status: 206, body: "lo" });
  });

  test("concurrent misses run the handler once for each variant", async () => {
    let asked = 0;
    const handler = counted(async (req, res) => {
      await eventually(() => expect(asked).toBe(12));
      reply(req.headers.accept, { Vary: "Accept", "Set-Cookie": "a=1" })(req, res);
    });
    const server = await start(cached({ validators: () => v1(asked++) }), handler);
    const accepts = Array.from({ length: 12 }, (_, at) => `type/${at % 2}`);
    const responses = await Promise.all(accepts.map((accept) => server.get({ accept })));
    expect(responses.map(({ body }) => body)).toEqual(accepts);
    expect([handler.runs, responses.flatMap(({ cookies }) => cookies).length]).toEqual([2, 2]);
  });

  test.each([
    ["fails", (res) => reply("", {}, 500)(undefined, res)],
    ["is dropped", (res) => res.destroy()],
    [
      "cannot be stored",
      (res) => res.writeHead(200, { "Cache-Control": "no-store" }).write("private"),
    ],
  ])("when the first run %s, the others go on", async (_name, spoil) => {
    let asked = 0;
    const entered = gate();
    const handler = counted((req, res, run) => (run === 1 ? entered.open(res) : reply()(req, res)));
    const server = await start(cached({ validators: () => v1(asked++) }), handler);
    server.open();
    const first = await entered;
    const others = Promise.all([server.get(), server.get()]);
    await eventually(() => expect(asked).toBe(3));
    spoil(first);
    for (const response of await others) check(response, { body: "hello" });
  });

  test.each([
    ["throws", { get: boom, set: boom }, /boom/],
    ["rejects", { get: async () => boom(), set: async () => boom() }, /boom/],
    ["never answers", { get: gate, set: gate }, /within 5 ms/],
    ["gives text", { get: () => "text", set() {} }, /bytes/],
    ["gives a damaged entry", { get: () => Buffer.from([1, 2, 3]), set() {} }, /corrupt/],
  ])("a store that %s is a miss", async (_name, store, message) => {
    const errors = [];
    const server = await start(
      cached({ store, storeTimeoutMs: 5, onError: (error) => errors.push(error.message) }),
      reply(),
    );
    check(await server.get(), { ...MISS, body: "hello" });
    expect(errors[0]).toMatch(message);
  });
});

test("when the first run stalls, the others go on", async () => {
  const entered = gate();
  const server = await serve(
    hosts[3],
    cached(),
    counted((req, res, run) => (run === 1 ? entered.open() : reply()(req, res))),
  );
  server.open();
  await entered;
  check(await server.get(), { ...MISS, body: "hello" });
  check(await server.get(), HIT);
});

test("a silent store is not sent more and more, and is used again once it answers", async () => {
  const answer = gate();
  const entries = memoryStore();
  let calls = 0;
  const slow =
    (method) =>
    async (...args) => {
      calls++;
      await answer;
      return entries[method](...args);
    };
  const server = await serve(
    hosts[3],
    cached({ store: { get: slow("get"), set: slow("set") }, storeTimeoutMs: 1, onError() {} }),
    reply(),
  );
  for (let at = 0; at < 150; at++) check(await server.get({}, `/${at}`), MISS);
  expect(calls).toBeLessThan(100);
  answer.open();
  await server.get();
  check(await server.get(), HIT);
});

test.each(["get", "set"])("a store whose %s is always late keeps a short queue", async (method) => {
  const queue = [];
  const store = { get: async () => {}, set: async () => {} };
  store[method] = () => new Promise((resolve) => queue.push(resolve));
  const server = await serve(hosts[3], cached({ store, storeTimeoutMs: 1, onError() {} }), reply());
  for (let at = 0; at < 200; at++) {
    check(await server.get({}, `/${at}`), MISS);
    // It answers every call in turn, but falls further behind.
    if (at % 10 === 9) queue.shift()();
  }
  expect(queue.length).toBeLessThan(70);
});

refuses(contentCache, [
  [{}, "validators", /function/],
  [{ validators: v1, store: {} }, "store", /memoryStore/],
  [
    { validators: v1, store: { get() {}, set() {}, sendCommand() {} } },
    "store",
    /redisStore\(client\)/,
  ],
  [{ validators: v1, scope: "user" }, "scope", /url, global/],
  [{ validators: v1, ttl: 0 }, "ttl", /one second/],
]);
