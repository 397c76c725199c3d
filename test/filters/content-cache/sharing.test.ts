import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import compression from "compression";
import {
  beforeHeaders,
  cacheControl,
  contentCache,
  cors,
  filter,
  memoryStore,
  ranges,
} from "http-filters";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { folderWith } from "../../support/files.js";
import {
  expressHosts,
  hosts,
  http1Hosts,
  listen,
  onHosts,
  reply,
  serve,
} from "../../support/hosts.js";
import { A, B, check, eventually, gate, refuses, reports, thrownBy } from "../../support/table.js";

const HIT = { "cache-status": /hit/ };
const MISS = { "cache-status": /miss/ };
const v1 = () => ({ etag: "v1" });
const cached = (options = {}) => contentCache({ validators: v1, ...options });
const file = join(folderWith({ "a.txt": "0123456789" }), "a.txt");
const personal = (req, res) => reply(`for ${req.headers.authorization}`)(req, res);
const before = (act) => (req, res, next) => next(void act(req, res));
const varying = (name) =>
  before((_req, res) => beforeHeaders(res, (headers) => headers.vary(name)));

onHosts((start) => {
  test.each([
    ["cacheControl", () => cacheControl({ vary: "Authorization" })],
    ["a cacheControl function", () => cacheControl(() => ({ vary: "Authorization" }))],
    ["a listener", () => varying("Authorization")],
    [
      "a listener that leaves out a comma",
      () =>
        before((_req, res) =>
          beforeHeaders(res, (headers) => headers.set("Vary", "Accept Authorization")),
        ),
    ],
  ])("a Vary from %s further out keeps users apart", async (_name, create) => {
    const server = await start(create(), cached(), personal);
    for (const outcome of [MISS, HIT]) {
      for (const authorization of ["a", "b"])
        check(await server.get({ authorization }), { ...outcome, body: `for ${authorization}` });
    }
  });

  test("Origin splits entries if anyone but cors names it", async () => {
    const handler = (req, res) => reply(req.headers.origin)(req, res);
    const server = await start(varying("Origin"), cors({ origin: [A, B] }), cached(), handler);
    for (const origin of [A, B])
      check(await server.get({ origin }), { body: origin, vary: "Origin" });
  });

  test("an entry that was shared more widely than the app now says is not served again", async () => {
    const reported = reports();
    const store = memoryStore();
    const run = async (authorization, ...outer) =>
      (await start(...outer, cached({ store }), personal)).get({ authorization, host: "a.test" });
    await run("a");
    check(await run("b", cacheControl({ vary: "Authorization" })), { ...MISS, body: "for b" });
    expect(reported).toEqual([]);
    check(await run("b", varying("Cookie")), HIT);
    expect(reported).toEqual([expect.stringMatching(/varied on cookie/)]);
    check(await run("b", varying("Cookie")), MISS);
  });

  test.each([
    ["appendHeader", (res) => res.appendHeader("Link", "</own>")],
    [
      "reading it",
      (res) => res.setHeader("Link", [res.getHeader("Link") ?? [], "</own>"].flat().join(", ")),
    ],
  ])("a Link added by %s follows this user's", async (_name, add) => {
    const link = before(
      ({ headers: { user } }, res) => user && res.setHeader("Link", `</${user}>`),
    );
    for (const users of [
      ["a", "b", ""],
      ["", "a"],
    ]) {
      const server = await start(
        link,
        cached(),
        before((_req, res) => add(res)),
        reply(),
      );
      for (const [at, user] of users.entries()) {
        check(await server.get({ user }), {
          ...(at ? HIT : MISS),
          link: user ? `</${user}>, </own>` : "</own>",
        });
      }
    }
  });

  const set = (res) => res.setHeader("Link", "</only>");
  const add = (res) => res.setHeader("Link", [res.getHeader("Link") ?? [], "</own>"].flat());
  test.each([
    ["adds to and then replaces", [add, set], "</only>"],
    ["replaces and then adds to", [set, add], "</only>, </own>"],
    ["removes and then adds to", [(res) => res.removeHeader("Link"), add], "</own>"],
  ])("a Link that the handler %s does not follow this user's", async (_name, steps, link) => {
    const server = await start(
      before(({ headers: { user } }, res) => user && res.setHeader("Link", `</${user}>`)),
      cached(),
      before((_req, res) => steps.map((step) => step(res))),
      reply(),
    );
    for (const user of ["", "a"]) {
      for (const outcome of [MISS, HIT]) check(await server.get({ user }), { ...outcome, link });
    }
  });

  test("a value built on an earlier one is never another user's", async () => {
    const link = before((req, res) => res.setHeader("Link", `</${req.headers.user}>`));
    const prepend = before((_req, res) =>
      res.setHeader("Link", `</own>, ${res.getHeader("Link")}`),
    );
    const server = await start(link, cached(), prepend, reply());
    for (const outcome of [MISS, HIT]) {
      for (const user of ["a", "b"])
        check(await server.get({ user }), { ...outcome, link: `</own>, </${user}>` });
    }
  });

  test("a Vary that is no list of names is replayed as it is", async () => {
    const server = await start(
      cors({ origin: A }),
      cached(),
      reply("hello", { Vary: "Accept Language" }),
    );
    for (const outcome of [MISS, HIT])
      check(await server.get(), { ...outcome, vary: "Accept Language, Origin" });
  });

  test("headers that restrict use are kept, and others are named once or listed", async () => {
    const reported = reports();
    const kept = {
      "cdn-cache-control": "no-store",
      "surrogate-control": "no-store",
      "x-frame-options": "DENY",
      "x-robots-tag": "noindex",
      "referrer-policy": "no-referrer",
      "permissions-policy": "camera=()",
      "cross-origin-resource-policy": "same-origin",
      expires: "Thu, 01 Jan 1970 00:00:01 GMT",
    };
    for (const [keepHeaders, total] of [[undefined], [[]], ["x-total", "7"]]) {
      const server = await start(
        cached({ keepHeaders }),
        reply("hello", { ...kept, "X-Total": "7" }),
      );
      for (const path of ["/a", "/b"]) await server.get({}, path);
      check(await server.get({}, "/a"), { ...HIT, ...kept, "x-total": total });
    }
    expect(reported).toEqual([expect.stringMatching(/not include the handler's X-Total\./i)]);
  });

  test.each(["aborted", "close"])(
    "a body that the handler ends on %s is not stored",
    async (event) => {
      const ended = gate();
      let runs = 0;
      const server = await start(cached(), (req, res) => {
        if (runs++ > 0) return res.end("whole");
        (event === "close" ? res : req).on(event, () => ended.open(res.end()));
        res.write("wh");
      });
      const request = server.open();
      await request.head;
      request.leave();
      await ended;
      check(await server.get(), { ...MISS, body: "whole" });
    },
  );

  test("when the first run's client leaves, one of ten takes over", async () => {
    let [asked, runs] = [0, 0];
    const server = await start(cached({ validators: () => v1(asked++) }), async (_req, res) => {
      if (runs++ > 0) res.end(await sleep(10, "hello"));
    });
    const first = server.open();
    await eventually(() => expect(runs).toBe(1));
    const others = Promise.all(Array.from({ length: 10 }, () => server.get()));
    await eventually(() => expect(asked).toBe(11));
    first.leave();
    for (const response of await others) check(response, { body: "hello" });
    expect(runs).toBe(2);
  });

  test("when the result cannot be stored, those who wait all run at once", async () => {
    let [asked, runs] = [0, 0];
    const server = await start(cached({ validators: () => v1(asked++) }), async (req, res) => {
      const first = runs++ === 0;
      await eventually(() => expect(first ? asked : runs).toBe(5));
      reply("hello", { "Cache-Control": "no-store" })(req, res);
    });
    for (const response of await Promise.all(Array.from({ length: 5 }, () => server.get())))
      check(response, MISS);
  });
});

test("twenty requests for a slow handler run it twice, and get the first result", async () => {
  let runs = 0;
  const secondBegun = gate();
  const rest = gate();
  const server = await serve(hosts[3], cached(), async (_req, res) => {
    const run = ++runs;
    await (run === 1 ? secondBegun : (secondBegun.open() ?? rest));
    res.end(`run ${run}`);
  });
  const bodies = [];
  const all = Array.from({ length: 20 }, async () => bodies.push((await server.get()).body));
  await eventually(() => expect(bodies).toEqual(Array(19).fill("run 1")));
  rest.open();
  await Promise.all(all);
  expect(runs).toBe(2);
});

describe.each(expressHosts)("$name", ({ express }) => {
  test.each([
    [true, MISS, "b.test"],
    [false, HIT, "proxy"],
  ])("with trust proxy %s, X-Forwarded-Host is in the key or not", async (trust, outcome, body) => {
    const app = express()
      .set("trust proxy", trust)
      .use(cached(), (req, res) => res.send(req.hostname));
    const server = await listen(app);
    await server.get({ host: "proxy", "x-forwarded-host": "a.test" });
    check(await server.get({ host: "proxy", "x-forwarded-host": "b.test" }), { ...outcome, body });
  });

  test("a download's name in Latin-1 is sent as it is without us", async () => {
    const download = (_req, res) => res.download(file, "é.txt");
    const bare = await (await listen(express().use(download))).get();
    const server = await listen(express().use(cached(), download));
    for (const outcome of [MISS, HIT])
      check(await server.get(), {
        ...outcome,
        "content-disposition": bare.headers["content-disposition"],
      });
  });

  test("a file's hit has the app's policy, as its miss has", async () => {
    const list = [
      cacheControl({ private: true }),
      ranges(),
      cached(),
      (_req, res) => res.sendFile(file),
    ];
    const server = await listen(express().use(list));
    for (const outcome of [MISS, HIT])
      check(await server.get(), { ...outcome, "cache-control": "private" });
  });

  test.each([
    ["a file server", [(_req, res) => res.sendFile(file)]],
    ["ranges() mounted after the cache", [ranges(), reply("0123456789")]],
  ])("a range that only %s can cut is still cut", async (_name, list) => {
    const server = await listen(express().use(cached(), list));
    await server.get();
    check(await server.get(), { ...HIT, "accept-ranges": "bytes" });
    check(await server.get({ range: "bytes=1-2" }), { status: 206, body: "12" });
  });

  test("behind cors and compression, two origins and two encodings share one run", async () => {
    let runs = 0;
    const handler = (_req, res) => res.send(`${++runs}`.repeat(5000));
    const server = await listen(
      express().use(cors({ origin: [A, B] }), compression(), cached(), handler),
    );
    for (const origin of [A, B]) {
      for (const coding of ["gzip", "br"]) {
        check(await server.get({ origin, "accept-encoding": coding }), {
          "access-control-allow-origin": origin,
          "content-encoding": coding,
          vary: "Accept-Encoding, Origin",
        });
      }
    }
    expect(runs).toBe(1);
  });
});

refuses(
  contentCache,
  ["Set-Cookie", "Access-Control-Allow-Origin", "Content-Length"].map((name) => [
    { validators: v1, keepHeaders: [name] },
    "keepHeaders",
    /never replayed/,
  ]),
);

onHosts((start) => {
  const replacing = filter(async (req, next) => {
    await next();
    return req.headers.first ? { status: 200, body: "other" } : undefined;
  });
  test.each([
    ["an event stream", [], reply("hello", { "Content-Type": "text/event-stream" })],
    ["a response that an earlier filter replaces", [replacing], reply()],
  ])("%s is not stored", async (_name, outer, handler) => {
    const server = await start(...outer, cached(), handler);
    await server.get({ first: "yes" });
    check(await server.get(), { ...MISS, body: "hello" });
  });

  test("the handler's own 206 is not stored as the whole", async () => {
    const server = await start(cached(), reply("part", {}, 206));
    for (const _round of [1, 2]) check(await server.get(), { ...MISS, status: 206 });
  });

  test("with ranges() after the cache, the whole body is stored and not the part", async () => {
    const server = await start(cached(), ranges(), reply("0123456789"));
    check(await server.get({ range: "bytes=1-2" }), { status: 206, body: "12" });
    check(await server.get(), { ...HIT, body: "0123456789" });
  });
});

onHosts((start) => {
  test("what follows a head that Node refused is not stored", async () => {
    const server = await start(cached(), (_req, res) => {
      res.setHeader("Trailer", "X-Sum").setHeader("Content-Length", 5);
      thrownBy(() => res.end("hello"));
      res.removeHeader("Trailer");
      res.end("sorry");
    });
    for (const _round of [1, 2]) check(await server.get(), { ...MISS, body: "sorry" });
  });
}, http1Hosts);

onHosts((start) => {
  test("a hit's Expires counts from the hit", async () => {
    const server = await start(cached(), cacheControl({ maxAge: 5 }), reply());
    await server.get();
    vi.setSystemTime(new Date("2040-01-01"));
    onTestFinished(() => void vi.useRealTimers());
    check(await server.get(), { ...HIT, expires: "Sun, 01 Jan 2040 00:00:05 GMT" });
  });

  const OUTDATED = { "if-none-match": '"v0"' };
  const forAnHour = () => ({
    "Cache-Control": "public, max-age=3600",
    Expires: new Date(Date.now() + 3_600_000).toUTCString(),
  });

  test("a hit does not get the Expires that earlier middleware gave its miss", async () => {
    const server = await start(
      before((req, res) => {
        const policy = req.headers.user ? {} : forAnHour();
        for (const [name, value] of Object.entries(policy)) res.setHeader(name, value);
      }),
      cached(),
      reply(),
    );
    check(await server.get(), { ...MISS, expires: /GMT/ });
    for (const headers of [{}, OUTDATED]) {
      check(await server.get({ ...headers, user: "ann" }), { ...HIT, expires: undefined });
    }
  });

  test("a hit does not get the Expires that validators returned for another URL", async () => {
    const validators = (req) => ({
      etag: "v1",
      headers: { "Content-Type": "text/plain", ...(req.url === "/news" && forAnHour()) },
    });
    const server = await start(cached({ scope: "global", validators }), (_req, res) =>
      res.end("hello"),
    );
    check(await server.send({ path: "/news" }), { ...MISS, expires: /GMT/ });
    for (const headers of [{}, OUTDATED]) {
      check(await server.send({ path: "/account", headers }), { ...HIT, expires: undefined });
    }
  });

  test("a default that the handler held back for one user is not missing for the next", async () => {
    const server = await start(
      before((req, res) => req.headers.user && res.setHeader("Content-Language", "en")),
      cached(),
      before(
        (_req, res) => res.hasHeader("Content-Language") || res.setHeader("Content-Language", "fr"),
      ),
      reply(),
    );
    await server.get({ user: "ann" });
    check(await server.get(), { ...MISS, "content-language": "fr" });
  });

  test("the Vary of a reply that replaces a hit does not drop the entry", async () => {
    const refusing = filter(async (req, next) => {
      await next();
      return req.headers.refuse ? { status: 403, headers: { Vary: "Refuse" } } : undefined;
    });
    const server = await start(refusing, cached(), reply());
    await server.get();
    check(await server.get({ refuse: "yes" }), { status: 403 });
    check(await server.get(), HIT);
  });
});

test.each(expressHosts)(
  "on $name, trust proxy alone does not change a key",
  async ({ express }) => {
    const cache = cached();
    for (const [trust, outcome] of [
      [false, MISS],
      [true, HIT],
    ]) {
      const server = await listen(express().set("trust proxy", trust).use(cache, reply()));
      check(await server.get({ host: "a.test" }), outcome);
    }
  },
);
