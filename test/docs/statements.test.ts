// What the manual says in its prose, where no example shows it.

import { readFileSync } from "node:fs";
import connect from "connect";
import express from "express";
import { cacheControl, conditional, cookieAllowlist, cors, timing } from "http-filters";
import { describe, expect, test } from "vitest";
import { blocksOf, codeNamesIn, pages, parseMessage, runBlock } from "../support/docs.js";
import { folderWith } from "../support/files.js";
import { listen, reply } from "../support/hosts.js";
import { A, B, check, eventually, reports } from "../support/table.js";

const CC = "cache-control";
const ALLOW = "access-control-allow-origin";
const serve = (...middleware) => listen(express().use(middleware));

test("no sample lets a CDN share a response that varies on a credential", () => {
  const responses = pages
    .flatMap((page) => blocksOf(page, "http"))
    .map(({ code }) => Object.fromEntries(parseMessage(code.slice(code.indexOf("HTTP/"))).fields));
  const shared = responses.filter((headers) => /public/.test(headers[CC]));
  expect(shared.length).toBeGreaterThan(2);
  expect(shared.filter(({ vary }) => /key|token|cookie|authorization/i.test(vary))).toEqual([]);
});

describe("a second cors", () => {
  test("removes no methods or allowedHeaders", async () => {
    reports();
    const stricter = cors({ origin: A, methods: "GET", allowedHeaders: "X-A" });
    const server = await serve(cors({ origin: A }), stricter, reply());
    const headers = {
      origin: A,
      "access-control-request-method": "DELETE",
      "access-control-request-headers": "x-b",
    };
    check(await server.send({ method: "OPTIONS", headers }), {
      status: 204,
      "access-control-allow-methods": /DELETE/,
      "access-control-allow-headers": "x-b",
    });
    check(await server.send({ method: "DELETE", headers: { origin: A } }), { [ALLOW]: A });
  });

  test("applies to the first early 304 only if it is mounted before validators", async () => {
    const allowedBy = async (arrange) => {
      const early = conditional({ validators: () => ({ etag: 1 }) });
      const server = await serve(cors({ origin: "*" }), ...arrange(cors({ origin: A }), early));
      const response = await server.get({ origin: B, "if-none-match": '"1"' });
      check(response, { status: 304 });
      return response.headers[ALLOW];
    };
    expect(await allowedBy((second, early) => [second, early])).toBe("https://denied.invalid");
    expect(await allowedBy((second, early) => [early, second])).toBe("*");
  });
});

describe("cacheControl", () => {
  const root = folderWith({ "app.js": "run()", "index.html": "<p>" });

  test("the session recipe covers assets, unless they are served before the session", async () => {
    const assets = express.static(root, { maxAge: "1y" });
    const logIn = (req, res) => res.json(Object.assign(req.session, { userId: "ann" }).userId);
    const server = await runBlock(
      "docs/cache-control.md",
      "Never cache a session's responses",
      express.Router().use("/after", assets).use(logIn),
      "test",
      { app: express().use("/before", assets) },
    );
    const cookie = (await server.get()).cookies[0].split(";")[0];
    check(await server.get({ cookie }, "/after/app.js"), { [CC]: "no-store" });
    check(await server.get({ cookie }, "/before/app.js"), { [CC]: "public, max-age=31536000" });
  });

  test.each([
    [{}, "public, max-age=60"],
    [{ final: true }, "no-store"],
    [{ override: true }, "no-store"],
  ])("under noStore with %o, a handler's public lifetime is sent as %s", async (more, sent) => {
    const handler = reply("", { [CC]: "public, max-age=60" });
    check(await (await serve(cacheControl({ noStore: true, ...more }), handler)).get(), {
      [CC]: sent,
    });
  });

  test("the call for index.html keeps a year's lifetime off it", async () => {
    const [call] = /(?<=`)res\.sendFile\(.*\)/.exec(readFileSync("docs/cache-control.md", "utf8"));
    const send = new Function("res", "root", call);
    const year = cacheControl({ public: true, maxAge: "1y" });
    const server = await serve(year, (_req, res) => send(res, root));
    check(await server.get(), { body: "<p>", [CC]: "no-cache" });
  });
});

test.each([
  [false, 200],
  [true, 428],
])(
  "with requirePrecondition: %s, a write whose If-Unmodified-Since is no date gets a %i",
  async (requirePrecondition, status) => {
    const validators = () => ({ lastModified: 1_700_000_000_100 });
    const server = await serve(conditional({ validators, requirePrecondition }), reply());
    const headers = { "if-unmodified-since": "yesterday" };
    check(await server.send({ method: "PUT", headers }), { status });
  },
);

test("clearCookie makes a __Host- cookie Secure only under forced attributes", async () => {
  const logOut = (_req, res) => res.clearCookie("__Host-sid").end();
  const deletionUnder = async (attributes) =>
    (await (await serve(cookieAllowlist({ allow: "__Host-sid", attributes }), logOut)).get())
      .cookies[0];
  expect(await deletionUnder(undefined)).not.toMatch(/Secure/);
  expect(await deletionUnder({ httpOnly: true })).toMatch(/Secure/);
});

describe("redact", () => {
  async function logged(arrange, path, headers = {}) {
    const lines = [];
    const stream = { write: (line) => lines.push(line.trim()) };
    const app = express().use(timing(":url :referrer", { stream, redact: true }));
    await (await listen(arrange(app).use(reply()))).get(headers, path);
    await eventually(() => expect(lines).toHaveLength(1));
    return lines[0];
  }

  test("hides each name that the timing page lists", async () => {
    const section = /### What redact covers(.*?)\n\nThey are/s.exec(
      readFileSync("docs/timing.md", "utf8"),
    )[1];
    const [parts, keys, whole] = section.split("\n- ").slice(1);
    const [prefixes, endings] = keys.split("ends in").map(codeNamesIn);
    const names = [
      ...codeNamesIn(parts).map((part) => `my_${part}_2`),
      ...prefixes.slice(1).map((prefix) => `my-${prefix}-key-2`),
      ...endings.map((ending) => `php${ending}`),
      ...codeNamesIn(whole),
    ];
    expect(names.length).toBeGreaterThan(35);
    const query = (value) => `/?${names.map((name) => `${name}=${value}`).join("&")}&page=2`;
    expect(await logged((app) => app, query("abc"))).toBe(`${query("REDACTED")} -`);
  });

  test("misses a Referer whose path the app rewrites", async () => {
    const rewrite = (req, _res, next) =>
      next(void Object.assign(req, { url: req.url.replace(/^\/de/, "") }));
    const arrange = (app) => app.use(rewrite).get("/reset/:token", reply());
    expect(await logged(arrange, "/", { referer: "/reset/abc" })).toBe("/ /reset/REDACTED");
    expect(await logged(arrange, "/", { referer: "/de/reset/abc" })).toBe("/ /de/reset/abc");
  });
});

test("the Connect example answers with CORS headers, and then with a 304", async () => {
  const server = await runBlock("docs/hosts.md", "Connect", undefined, "test", { app: connect() });
  const first = await server.get({ origin: A }, "/hello");
  check(first, { body: "hello", [ALLOW]: A });
  const again = await server.get({ origin: A, "if-none-match": first.headers.etag }, "/hello");
  check(again, { status: 304, [ALLOW]: A });
});
