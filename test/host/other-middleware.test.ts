import { once } from "node:events";
import { join } from "node:path";
import { createGunzip, gunzipSync } from "node:zlib";
import compression from "compression";
import cookieParser from "cookie-parser";
import cookieSession from "cookie-session";
import express from "express";
import session from "express-session";
import helmet from "helmet";
import {
  cacheControl,
  conditional,
  contentCache,
  cookieAllowlist,
  filter,
  filters,
  ranges,
  sendRanges,
  timing,
} from "http-filters";
import { createProxyMiddleware } from "http-proxy-middleware";
import morgan from "morgan";
import { describe, expect, test } from "vitest";
import { folderWith } from "../support/files.js";
import { boom, expressHosts, http1Hosts, listen, onHosts, reply } from "../support/hosts.js";
import { holding, stack } from "../support/stack.js";
import { counting, mapping, upperCase } from "../support/streams.js";
import { A, B, check, eventually, reports } from "../support/table.js";
import { mayWarn } from "../support/warnings.js";

mayWarn(/a handler sets its own vary/);

mayWarn(/the response to a write has Express's hash/);

const TEXT = "All work and no play. ".repeat(500);
const PLAIN = { "Content-Type": "text/plain" };
const GZIP = { "accept-encoding": "gzip" };
const YEAR = "public, max-age=31536000, immutable";
const folder = folderWith({ "a.txt": TEXT });
const shouting = filter(async (_req, next) => (await next()).pipeThrough(upperCase()));

const placements = [
  ["before ours", (theirs, ours) => [theirs, ...ours]],
  ["after ours", (theirs, ours) => [...ours, theirs]],
  ["between ours", (theirs, ours) => [timing({ log: false }), theirs, ...ours]],
];

describe.each(placements)("mounted %s", (place, arrange) => {
  describe.each([
    ["", () => []],
    ["with a filter holding the response", () => [holding()]],
  ])("%s", (_name, extra) => {
    onHosts((start) => {
      const beside = (theirs, handler, ours = stack()) =>
        start(...arrange(theirs, [...extra(), ...ours]), handler);

      test("compression: each encoding has its own strong tag, and its 304 keeps Vary", async () => {
        const server = await beside(compression(), reply(TEXT, { ...PLAIN, ETag: '"a"' }));
        const zipped = await server.get(GZIP);
        expect(String(gunzipSync(zipped.bytes))).toBe(TEXT);
        check(zipped, { etag: '"a-gzip"', vary: /Accept-Encoding/ });
        check(await server.get(), { etag: '"a"', body: TEXT });
        const revalidated = await server.get({ ...GZIP, "if-none-match": '"a-gzip"' });
        check(revalidated, { status: 304, etag: '"a-gzip"', "content-encoding": undefined });
        expect(revalidated.headers.vary.split(", ").sort()).toEqual(["Accept-Encoding", "Origin"]);
        check(await server.get({ "if-none-match": '"a-gzip"' }), { body: TEXT });
      });

      test("compression: a body with no tag of its own gets one", async () => {
        const ours = [conditional({ maxBuffer: place === "after ours" ? 1e5 : 0 })];
        const server = await beside(
          compression(),
          (_req, res) => res.setHeader("Content-Type", "text/plain").end(TEXT),
          ours,
        );
        const [{ etag }, plain] = [(await server.get(GZIP)).headers, await server.get()];
        expect(new Set([etag, plain.headers.etag, undefined]).size).toBe(3);
        check(await server.get({ ...GZIP, "if-none-match": etag }), {
          status: 304,
          etag,
          vary: "Accept-Encoding",
        });
      });

      test("compression: its tag serves validators for a 304 and for a write", async () => {
        const server = await beside(compression(), reply(TEXT, PLAIN), [
          conditional({ validators: () => ({ etag: "v1" }) }),
        ]);
        const { etag } = (await server.get(GZIP)).headers;
        check(await server.get({ ...GZIP, "if-none-match": etag }), {
          status: 304,
          etag,
          vary: "Accept-Encoding",
        });
        check(await server.send({ method: "PUT", headers: { "if-match": etag } }), {});
        check(await server.send({ method: "PUT", headers: { "if-match": '"v0-gzip"' } }), {
          status: 412,
        });
      });

      test("compression: a long stream and flushed events arrive", async () => {
        const server = await beside(compression(), (req, res) => {
          res.setHeader("Content-Type", "text/plain");
          if (req.url === "/") return counting(40).pipe(res);
          res.write("first");
          res.flush();
        });
        expect(gunzipSync((await server.get(GZIP)).bytes).length).toBe(40 * 65_536);
        const { stream } = await server.open({ path: "/events", headers: GZIP }).head;
        expect(String(await once(stream.pipe(createGunzip()), "data"))).toBe("first");
      });

      test("compression: the bytes of a 206 agree with Content-Range", async () => {
        const file = (req, res) =>
          sendRanges(req, res.setHeader("Content-Type", "text/plain"), join(folder, "a.txt"));
        const headers = { ...GZIP, range: "bytes=4-5003" };
        const part = {
          status: 206,
          body: TEXT.slice(4, 5004),
          "content-encoding": undefined,
          vary: /Accept-Encoding/,
        };
        check(await (await beside(compression(), file)).get(headers), part);
        const response = await (await beside(compression(), reply(TEXT, PLAIN), [ranges()])).get(
          headers,
        );
        check(
          response,
          place === "after ours"
            ? { "content-encoding": "gzip", "content-range": undefined }
            : part,
        );
      });

      test("compression: the content cache keeps encodings apart", async () => {
        const server = await beside(compression(), reply(TEXT, PLAIN), [
          contentCache({ validators: () => ({ etag: "v1" }) }),
        ]);
        await server.get(GZIP);
        check(await server.get(), { body: TEXT, etag: '"v1"' });
        const hit = await server.get(GZIP);
        check(hit, { "cache-status": /hit/, etag: '"v1-gzip"', vary: "Accept-Encoding" });
        expect(String(gunzipSync(hit.bytes))).toBe(TEXT);
      });

      test.each([
        [
          "express-session",
          () => session({ name: "sid", secret: "s", resave: false, saveUninitialized: false }),
        ],
        ["cookie-session", () => cookieSession({ name: "sid", keys: ["s"] })],
      ])("%s: its cookie is removed, or makes the response private", async (_package, sessions) => {
        const login = (req, res) => {
          req.session.user = "a";
          reply()(req, res);
        };
        const without = await beside(sessions(), login);
        check(await without.get(), { body: "hello", cookies: [], "cache-control": YEAR });
        const allowed = await (await beside(sessions(), login, stack({ allow: "sid*" }))).get();
        check(allowed, {
          body: "hello",
          "set-cookie": /^sid=/,
          "cache-control": "private, max-age=31536000, immutable",
        });
      });

      test("a cookie predicate that throws under compression and a session gives an empty 500", async () => {
        reports();
        const both = filters(
          compression(),
          session({ secret: "s", resave: false, saveUninitialized: true }),
        );
        const server = await beside(both, reply(TEXT, PLAIN), stack({ allow: boom }));
        check(await server.get(GZIP), {
          status: 500,
          body: "",
          cookies: [],
          "content-encoding": undefined,
        });
      });

      test("helmet: its headers stay, but a nonce leaves the 304", async () => {
        const directives = { scriptSrc: [() => `'nonce-${Math.random().toString(36).slice(2)}'`] };
        const server = await beside(helmet({ contentSecurityPolicy: { directives } }), reply());
        const first = await server.get();
        check(first, { "content-security-policy": /nonce/ });
        const second = await server.get({ "if-none-match": first.headers.etag });
        check(second, {
          status: 304,
          "content-security-policy": undefined,
          "x-frame-options": "SAMEORIGIN",
        });
      });

      test("helmet: its headers stay on the 500 of a callback that throws", async () => {
        reports();
        const plain = await (await beside(helmet(), reply(), [])).get();
        const failed = await (await beside(helmet(), reply(), [cacheControl(boom)])).get();
        expect(failed.status).toBe(500);
        for (const name of [
          "content-security-policy",
          "cross-origin-opener-policy",
          "cross-origin-resource-policy",
          "referrer-policy",
          "strict-transport-security",
          "x-content-type-options",
          "x-frame-options",
        ]) {
          expect(plain.headers, name).toHaveProperty(name);
          expect(failed.headers[name], name).toBe(plain.headers[name]);
        }
      });

      test("cookie-parser: it sees the header as it is when it runs", async () => {
        const echo = (req, res) => res.end(Object.keys(req.cookies).join());
        const server = await beside(cookieParser(), echo, [
          cookieAllowlist({ allow: "ok", request: true }),
        ]);
        check(await server.get({ cookie: "ok=1; bad=1" }), {
          body: place === "after ours" ? "ok" : "ok,bad",
        });
      });

      test("morgan: it logs the status that was sent", async () => {
        const lines = [];
        const server = await beside(
          morgan(":status", { stream: { write: (line) => lines.push(line) } }),
          reply(),
        );
        await server.get({ "if-none-match": (await server.get()).headers.etag });
        await eventually(() => expect(lines).toEqual(["200\n", "304\n"]));
      });
    }, http1Hosts);
  });
});

onHosts((start) => {
  test("a transform mounted after compression sees plain text, and keeps flowing", async () => {
    const handler = (_req, res) => counting(40).pipe(res.writeHead(200, PLAIN));
    const { bytes } = await (await start(holding(), compression(), shouting, handler)).get(GZIP);
    expect(gunzipSync(bytes).equals(Buffer.alloc(40 * 65_536, "A"))).toBe(true);
  });

  test("a body that compression handed over is not handed back to it", async () => {
    const server = await start(conditional({ maxBuffer: 1e5 }), compression(), reply(TEXT, PLAIN));
    expect(String(gunzipSync((await server.get(GZIP)).bytes))).toBe(TEXT);
  });

  test("compression with no threshold leaves a 304 empty", async () => {
    const server = await start(compression({ threshold: 0 }), conditional(), reply("a", PLAIN));
    check(await server.get({ ...GZIP, "if-none-match": "*" }), {
      status: 304,
      body: "",
      vary: "Accept-Encoding",
    });
  });
});

describe.each([
  ["express.static", http1Hosts, express.static(folder)],
  ["res.sendFile", expressHosts, (req, res) => res.sendFile(join(folder, req.url))],
])("%s", (_name, hosts, files) => {
  onHosts((start) => {
    test("a year on a file, and no lifetime on a 404", async () => {
      const server = await start(holding(), ...stack(), files);
      const file = await server.get({}, "/a.txt");
      check(file, { body: TEXT, "cache-control": YEAR, "x-held": "1" });
      check(await server.get({}, "/b.txt"), {
        status: 404,
        "cache-control": undefined,
        expires: undefined,
      });
      const again = await server.get({ origin: A, "if-none-match": "*" }, "/a.txt");
      check(again, { status: 304, "cache-control": YEAR, "access-control-allow-origin": A });
      check(await server.get({ "if-modified-since": "2999" }, "/a.txt"), { body: TEXT });
    });

    test("its own 304 and 206 are right beside compression", async () => {
      const server = await start(compression(), ...stack(), files);
      check(await server.get({ ...GZIP, "if-none-match": "*" }, "/a.txt"), {
        status: 304,
        vary: "Accept-Encoding, Origin",
      });
      check(await server.get({ ...GZIP, range: "bytes=0-4999" }, "/a.txt"), {
        status: 206,
        body: TEXT.slice(0, 5000),
      });
    });

    test("its file streams through a transform", async () => {
      check(await (await start(shouting, files)).get({}, "/a.txt"), { body: TEXT.toUpperCase() });
    });

    test("mounted before ours, it answers without us", async () => {
      check(await (await start(files, ...stack())).get({}, "/a.txt"), {
        body: TEXT,
        "cache-control": "public, max-age=0",
      });
    });
  }, hosts);
});

onHosts((start) => {
  test("a transform that works in place leaves a cached body that a session splits as it was", async () => {
    const shifting = filter(async (_req, next) =>
      (await next()).pipeThrough(mapping((chunk) => chunk.fill(chunk[0] + 1))),
    );
    const sessions = session({ secret: "s", resave: false, saveUninitialized: true });
    const cache = contentCache({ validators: () => ({ etag: "v1" }) });
    const server = await start(shifting, sessions, cache, reply("aaa"));
    for (const outcome of [/miss/, /hit/, /hit/]) {
      check(await server.get(), { body: "bbb", "cache-status": outcome });
    }
  });

  test("express.static's chosen Cache-Control wins", async () => {
    const setHeaders = (res) => res.setHeader("Cache-Control", "public, max-age=0");
    for (const [options, value] of [
      [{ maxAge: "1m" }, "public, max-age=60"],
      [{ setHeaders }, "public, max-age=0"],
    ]) {
      const server = await start(...stack(), express.static(folder, options));
      check(await server.get({}, "/a.txt"), { "cache-control": value, expires: undefined });
    }
  });

  test("http-proxy-middleware: an upstream's cookies, CORS headers and tag are governed", async () => {
    const upstream = await listen(
      reply(TEXT, {
        "Set-Cookie": ["bad=1", "ok=1"],
        "Access-Control-Allow-Origin": "*",
        Vary: "Accept",
        ETag: '"u"',
      }),
    );
    const server = await start(
      holding(),
      ...stack(),
      createProxyMiddleware({ target: upstream.url }),
    );
    const expected = { cookies: ["ok=1"], vary: "Accept, Origin", "cache-control": /^private/ };
    check(await server.get({ origin: A }), {
      ...expected,
      body: TEXT,
      "access-control-allow-origin": [A],
    });
    check(await server.get({ origin: B }), {
      ...expected,
      "access-control-allow-origin": undefined,
    });
    check(await server.get({ "if-none-match": '"u"' }), { ...expected, status: 304 });
  });
}, http1Hosts);
