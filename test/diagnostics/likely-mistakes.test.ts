// Calls that are valid, but seldom meant. Each gets one warning, until the app says what it means.

import cookieSession from "cookie-session";
import express from "express";
import session from "express-session";
import { cacheControl, contentCache, cookieAllowlist, cors, responseHeaders } from "http-filters";
import { describe, expect, test } from "vitest";
import { folderWith } from "../support/files.js";
import { hosts, reply, serve } from "../support/hosts.js";
import { A, check, reports } from "../support/table.js";

/** The warnings from making some middleware, and from two requests to it. */
async function warningsOf(create, path = "/") {
  const reported = reports();
  const server = await serve(hosts[1], ...[create()].flat(), reply());
  for (const _round of [1, 2]) check(await server.get({}, path), {});
  return reported;
}
const only = (pattern) => [expect.stringMatching(pattern)];

describe("a duration in milliseconds", () => {
  test.each([
    () => cacheControl({ maxAge: 86_400_000 }),
    () => cacheControl({ sMaxAge: "3600000" }),
    () => cacheControl({ cdn: { maxAge: 604_800_000 } }),
    () => cacheControl(() => ({ maxAge: 300_000 })),
    () => contentCache({ ttl: 60_000 }),
    () => cors({ origin: A, maxAge: 600_000 }),
    () => (_req, res, next) =>
      next(void responseHeaders(res).setCookie("a", "1", { maxAge: 900_000 })),
  ])("%s", async (create) => {
    expect(await warningsOf(create)).toEqual(only(/looks like milliseconds. Write it with a unit/));
  });

  test.each([
    31_536_000,
    315_360_000,
    63_072_000,
    2_592_000,
    8_640_000,
    3600,
    "1000d",
    "86400000s",
  ])("%o is none", async (maxAge) =>
    expect(await warningsOf(() => cacheControl({ maxAge }))).toEqual([]),
  );
});

describe("a cookie that a fixed allowlist removes", () => {
  const logIn = (req, _res, next) => next(void Object.assign(req.session, { user: "ann" }));
  const setting = (...names) => reply("", { "Set-Cookie": names.map((name) => `${name}=1`) });

  test.each([
    ["session.sig", () => cookieSession({ secret: "s" })],
    ["connect.sid", () => session({ secret: "s", resave: false, saveUninitialized: false })],
  ])("%s is named", async (name, create) => {
    const warnings = await warningsOf(() => [
      cookieAllowlist({ allow: ["session"] }),
      create(),
      logIn,
    ]);
    expect(warnings).toEqual(only(new RegExp(`"${name}" was removed.*add it to allow.*onDrop`)));
  });

  test("only the first five names are", async () => {
    const warnings = await warningsOf(() => [
      cookieAllowlist({ allow: /^ok/ }),
      setting(..."abcdefg"),
    ]);
    expect(warnings.map((each) => /"(.)"/.exec(each)[1])).toEqual([..."abcde"]);
  });

  test.each([{ allow: "ok", onDrop() {} }, { allow: () => false }, { allow: [] }])(
    "%o means it",
    async (options) =>
      expect(await warningsOf(() => [cookieAllowlist(options), setting("a")])).toEqual([]),
  );
});

test.each([
  () => cors({ origin: A, allowedHeaders: "x-amz-meta-*" }),
  () => cors({ origin: A, exposedHeaders: "ETag, X-RateLimit-*" }),
  () => contentCache({ ttl: 60, keepHeaders: "X-Page-*" }),
])("a pattern for a header's name: %s", async (create) => {
  expect(await warningsOf(create)).toEqual(only(/matches nothing. List each name/));
});

describe("an HTML file that gets a long lifetime in place of the file server's default", () => {
  const root = folderWith({ "index.html": "<p>", "a.js": "run()" });
  const year = { public: true, maxAge: "1y" };
  const page = (options) => (_req, res) => res.sendFile("index.html", { root, ...options });

  test.each([page({ maxAge: 0 }), express.static(root)])("gets a warning: %#", async (handler) => {
    expect(await warningsOf(() => [cacheControl(year), handler])).toEqual(
      only(/old page after a deploy.*no-cache/),
    );
  });

  test.each([
    ["a day", { maxAge: "1d" }, page({}), "/"],
    ["a script", year, express.static(root), "/a.js"],
    ["no-cache", year, page({ headers: { "Cache-Control": "no-cache" } }), "/"],
    ["cacheControl: false", year, page({ cacheControl: false }), "/"],
    ["override", { ...year, override: true }, page({}), "/"],
  ])("%s gets none", async (_name, policy, handler, path) => {
    expect(await warningsOf(() => [cacheControl(policy), handler], path)).toEqual([]);
  });
});
