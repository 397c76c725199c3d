// What one request teaches may make a later answer stricter, and nothing else.

import compression from "compression";
import {
  cacheControl,
  conditional,
  contentCache,
  cookieAllowlist,
  responseHeaders,
} from "http-filters";
import { describe, expect, test } from "vitest";
import { runBlock } from "../support/docs.js";
import { http1Hosts, onHosts, reply } from "../support/hosts.js";
import { check, reports } from "../support/table.js";

const [CC, CDN] = ["cache-control", "cdn-cache-control"];
const HOLDS = { "if-none-match": '"v1"' };
const ASK = "private, no-cache";
const HOUR = "public, max-age=3600";

/** A handler that sets the headers that are listed for the path. */
const routes = (byPath) => (req, res) => {
  for (const [name, value] of Object.entries(byPath[req.url] ?? {})) {
    if (value === null) res.removeHeader(name);
    else res.setHeader(name, value);
  }
  res.end("hello");
};

describe.each([conditional, contentCache])("the early 304s of %o", (factory) => {
  const early = (headersOf = (_req) => undefined) =>
    factory({ validators: (req) => ({ etag: "v1", headers: headersOf(req) }) });
  const hour = () => cacheControl(HOUR);
  const setting = (name, value) => (_req, res, next) => next(void res.setHeader(name, value));

  onHosts((start) => {
    test.each([
      [
        "another route's policy closes them to a CDN too",
        [setting("Set-Cookie", "sid=1"), cacheControl({ maxAge: 60, cdn: { maxAge: 600 } })],
        [{ [CC]: "max-age=5" }],
        { [CC]: ASK, [CDN]: ASK, expires: undefined },
      ],
      ["with no policy of their own, they get one", [], [{ [CC]: HOUR }], { [CC]: ASK }],
      ["handlers that differ", [hour()], [{ [CC]: "private" }, { [CC]: HOUR }], { [CC]: ASK }],
      [
        "a no-store is not forgotten",
        [cacheControl({ maxAge: 60, cdn: "max-age=600" })],
        [{ [CC]: "no-store" }, { [CC]: HOUR }],
        { [CC]: "no-store", [CDN]: "no-store" },
      ],
      ["nor no-transform", [hour()], [{ [CC]: "no-transform" }], { [CC]: `${ASK}, no-transform` }],
      [
        "a CDN's policy alone",
        [hour()],
        [{ [CDN]: "max-age=5", "Surrogate-Control": "max-age=5" }],
        { [CC]: HOUR, [CDN]: ASK, "surrogate-control": "no-store" },
      ],
      ["a policy that a handler removes", [setting(CC, HOUR)], [{ [CC]: null }], { [CC]: ASK }],
      ["a hundred names in Vary", [setting("Vary", "A")], [{ Vary: names(101) }], { vary: "*" }],
    ])("%s", async (_name, outer, seen, expected) => {
      const reported = reports();
      const byPath = Object.fromEntries(seen.map((headers, at) => [`/${at}`, headers]));
      const server = await start(...outer, early(), routes(byPath));
      for (const path of Object.keys(byPath)) await server.get({}, path);
      check(await server.get(HOLDS, "/other"), { status: 304, ...expected });
      expect(reported).toEqual([expect.stringMatching(/Give it in the "headers"/)]);
    });

    test.each([
      ["a cookie", [hour()], { "Set-Cookie": "a=1" }, { [CC]: "private, max-age=3600" }],
      [
        "a cookie that is dropped",
        [cookieAllowlist({ allow: [] }), hour()],
        { "Set-Cookie": "a=1" },
        { [CC]: HOUR },
      ],
      [
        "a policy that is overridden",
        [cacheControl({ maxAge: 9, override: true })],
        { [CC]: HOUR },
        { [CC]: "max-age=9" },
      ],
      ["a Vary where they have none", [], { Vary: "Accept" }, { vary: "accept" }],
      ["a Vary where they have *", [setting("Vary", "*")], { Vary: "Accept" }, { vary: "*" }],
      [
        "a policy where they have no-store",
        [cacheControl({ noStore: true })],
        { [CC]: HOUR },
        { [CC]: "no-store" },
      ],
    ])("%s needs no warning", async (_name, outer, headers, expected) => {
      const reported = reports();
      const server = await start(...outer, early(), routes({ "/": headers }));
      await server.get();
      check(await server.get(HOLDS), { status: 304, ...expected });
      expect(reported).toEqual([]);
    });

    test("what earlier middleware sets for one user is not taken for the handler's", async () => {
      const reported = reports();
      const personal = (req, res, next) => {
        if (req.headers.user)
          responseHeaders(res).setCookie("a", "1").set(CC, "no-store").vary("User");
        next();
      };
      const server = await start(personal, hour(), early(), reply());
      await server.get({ user: "ann" });
      check(await server.get(HOLDS), { status: 304, [CC]: HOUR, vary: undefined });
      expect(reported).toEqual([]);
    });

    test("nor is a file server's default", async () => {
      const file = {
        "Accept-Ranges": "bytes",
        [CC]: "public, max-age=0",
        "Last-Modified": new Date(0).toUTCString(),
      };
      const server = await start(hour(), early(), routes({ "/": file }));
      await server.get();
      check(await server.get(HOLDS), { status: 304, [CC]: HOUR });
    });

    test("a version that is only a date is watched too", async () => {
      reports();
      const dated = factory({ validators: () => ({ lastModified: 0 }) });
      const server = await start(hour(), dated, routes({ "/": { [CC]: "private" } }));
      await server.get();
      check(await server.get({ "if-modified-since": new Date(0).toUTCString() }), {
        status: 304,
        [CC]: ASK,
      });
    });

    test("writes and errors teach nothing", async () => {
      const server = await start(hour(), early(), (req, res) =>
        reply("", { [CC]: "no-store" }, req.method === "PUT" ? 200 : 404)(req, res),
      );
      await server.send({ method: "PUT" });
      await server.get();
      check(await server.get(HOLDS), { status: 304, [CC]: HOUR });
    });

    test("a handler that overrides the policy in headers is heeded", async () => {
      reports();
      const server = await start(
        early(() => ({ [CC]: HOUR })),
        routes({ "/": { [CC]: "private" } }),
      );
      await server.get();
      check(await server.get(HOLDS), { status: 304, [CC]: ASK });
    });
  });

  test("a public route takes away neither no-store nor another route's own policy", async () => {
    reports();
    const stated = (req) => (req.url === "/feed" ? { "Cache-Control": "max-age=7" } : undefined);
    const list = [early(stated), routes({ "/public": { [CC]: HOUR } })];
    const server = await runBlock("docs/cache-control.md", "A rule that no route can loosen", list);
    await server.get({}, "/public");
    const closed = { status: 304, [CC]: "no-store", [CDN]: "no-store" };
    check(await server.get({ ...HOLDS, authorization: "a" }, "/public"), closed);
    check(await server.get(HOLDS, "/feed"), { status: 304, [CC]: "max-age=7" });
  });
});

function names(count) {
  return Array.from({ length: count }, (_, at) => `x-${at}`).join();
}

onHosts((start) => {
  test("an entry from another process shows what the handler sets", async () => {
    reports();
    const entries = new Map();
    const store = { get: (key) => entries.get(key), set: (key, bytes) => entries.set(key, bytes) };
    const [first, second] = await Promise.all(
      [1, 2].map(() =>
        start(
          cacheControl(HOUR),
          contentCache({ validators: () => ({ etag: "v1" }), store, scope: "global" }),
          reply("hello", { [CC]: "private" }),
        ),
      ),
    );
    await first.get();
    check(await second.get(), { "cache-status": /hit/ });
    check(await second.get(HOLDS), { status: 304, [CC]: ASK });
  });
});

onHosts((start) => {
  /** An app that compares tags as text. `tags` holds each path's. */
  const storing = (tags) =>
    start(compression(), conditional(), (req, res) => {
      const tag = tags[req.url] ?? tags.other;
      if (req.method === "GET") return reply("", { ETag: tag })(req, res);
      reply("", {}, req.headers["if-match"] === tag ? 204 : 412)(req, res);
    });
  const write = async (server, path) => {
    const headers = { host: "a.test", "if-match": '"7-gzip"' };
    return (await server.send({ method: "PUT", path, headers })).status;
  };
  const read = (server, path) => server.get({ host: "a.test" }, path);

  test("a tag that ends as ours do counts only for its own resource, in its own app", async () => {
    const tags = { "/a": '"7-gzip"', "/b": '"7"' };
    const [server, other] = [await storing(tags), await storing({ "/a": '"7"' })];
    await read(server, "/a");
    expect([await write(server, "/a"), await write(server, "/b")]).toEqual([204, 204]);
    expect(await write(other, "/a")).toBe(204);
    tags["/a"] = '"7"';
    await read(server, "/a");
    expect(await write(server, "/a")).toBe(204);
  });
}, http1Hosts);
