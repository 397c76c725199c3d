// contentCache({ ttl }): who gets whose response.

import cookieSession from "cookie-session";
import session from "express-session";
import { cacheControl, contentCache } from "http-filters";
import { expect, test } from "vitest";
import { hosts, onHosts, reply, serve } from "../../support/hosts.js";
import { HIT, MISS, mapStore, SKIPPED } from "../../support/shop.js";
import { check, reports } from "../../support/table.js";

const byKey = (req) => req.headers["x-api-key"];
const greet = (req, res) => reply(`for ${byKey(req) ?? "a visitor"}`)(req, res);
const [ANN, BOB] = ["ann", "bob"].map((name) => ({ "x-api-key": name }));

onHosts((start) => {
  test("without audience, a request with credentials neither reads nor fills the cache, and one warning says so", async () => {
    const reported = reports();
    const server = await start(contentCache({ ttl: 60 }), greet);
    check(await server.get(ANN), { body: "for ann", ...SKIPPED });
    check(await server.get(), { body: "for a visitor", ...MISS });
    check(await server.get(BOB), { body: "for bob", ...SKIPPED });
    check(await server.get({ cookie: "a=1" }), SKIPPED);
    const browser = {
      "user-agent": "a",
      "sec-fetch-user": "?1",
      "sec-ch-ua-platform": "b",
      referer: "c",
    };
    check(await server.get(browser), HIT);
    expect(reported).toEqual([expect.stringMatching(/x-api-key was not cached.*audience/)]);
  });

  test('with "everyone", users and visitors share one entry', async () => {
    const server = await start(contentCache({ ttl: 60, audience: "everyone" }), greet);
    await server.get(ANN);
    for (const headers of [BOB, {}]) check(await server.get(headers), { body: "for ann", ...HIT });
  });

  test("with a function, each ID has its own entry, and no ID stands for another group", async () => {
    const store = mapStore();
    const shared = await start(
      contentCache({ ttl: 60, audience: "everyone", store }),
      reply("shared"),
    );
    await shared.get({ host: "a.test" });
    const server = await start(
      contentCache({ ttl: 60, audience: async (req) => byKey(req), store }),
      greet,
    );
    for (const expected of [MISS, HIT]) {
      check(await server.get({ host: "a.test" }), { body: "for a visitor", ...expected });
      for (const id of ["ann", "bob", "everyone", "visitors"]) {
        check(await server.get({ host: "a.test", "x-api-key": id }), {
          body: `for ${id}`,
          ...expected,
        });
      }
    }
  });
});

const start = (...list) => serve(hosts[1], ...list);

test.each([
  ...["Authorization", "Proxy-Authorization", "Cookie", "X-Api-Key", "apikey", "X-Access-Token"],
  ...["X-Auth-Request-Email", "X-Forwarded-User", "X-User-Id", "X-Session-Id", "X-Client-Secret"],
  ...["Cf-Access-Jwt-Assertion", "X-Amzn-Oidc-Data", "X-Ms-Client-Principal", "X-Client-Cert"],
  ...["Ocp-Apim-Subscription-Key", "X-Hub-Signature", "X-Uid", "Private-Token"],
])("%s counts as a credential", async (name) => {
  const server = await start(contentCache({ ttl: 60, audience: () => null }), reply());
  await server.get();
  check(await server.get({ [name]: "a" }), SKIPPED);
});

test.each([
  ["deleted", ANN, (headers) => delete headers["x-api-key"]],
  ["added", {}, (headers) => Object.assign(headers, ANN)],
])("a credential that earlier middleware has %s still counts", async (_how, sent, edit) => {
  const editing = (req, _res, next) => next(void edit(req.headers));
  const server = await start(editing, contentCache({ ttl: 60, audience: () => null }), reply());
  check(await server.get(sent), SKIPPED);
});

test.each([[0], [7], [7n], [["acme", "ann"]]])("the ID %o has an entry", async (id) => {
  const server = await start(contentCache({ ttl: 60, audience: () => id }), reply());
  await server.get(ANN);
  check(await server.get(ANN), HIT);
});

test.each([undefined, null, "", false])("%o names nobody, so a user is not cached", async (id) => {
  const server = await start(contentCache({ ttl: 60, audience: () => id }), greet);
  await server.get(ANN);
  check(await server.get(BOB), { body: "for bob", ...SKIPPED });
});

test.each([[{ id: "secret" }], [true], [Number.NaN], [[]], [["acme", undefined]]])(
  "the ID %o is an error, which does not repeat it",
  async (id) => {
    const server = await start(contentCache({ ttl: 60, audience: () => id }), greet);
    check(await server.get(ANN), {
      status: 500,
      body: /^(?!.*secret).*audience returned.*a string or a number/,
    });
  },
);

const AUDIENCES = { none: undefined, everyone: "everyone", "a function": () => "ann" };
const SESSIONS = {
  "express-session": () => session({ secret: "s", resave: false, saveUninitialized: false }),
  "cookie-session": () => cookieSession({ secret: "s" }),
};
const startsSession = (req, res) => res.send(Object.assign(req.session, { csrf: "token" }).csrf);
const setsEarly = (name, value) => (_req, res, next) => next(void res.setHeader(name, value));

// Each row ends with whether the response is stored under each of AUDIENCES.
test.each([
  ["the handler's cookie", [], [reply("a", { "Set-Cookie": "a=1" })], [false, false, true]],
  ["the handler's private", [], [reply("a", { "Cache-Control": "private" })], [false, false, true]],
  [
    "a later private policy",
    [],
    [cacheControl("private, max-age=5"), reply()],
    [false, false, true],
  ],
  [
    "the handler's no-store",
    [],
    [reply("a", { "Cache-Control": "no-store" })],
    [false, false, false],
  ],
  ["an earlier cookie", [setsEarly("Set-Cookie", "a=1")], [reply()], [false, true, true]],
  ["an earlier private policy", [cacheControl("private, no-cache")], [reply()], [true, true, true]],
  [
    "an earlier private header",
    [setsEarly("Cache-Control", "private")],
    [reply()],
    [true, true, true],
  ],
  ...Object.entries(SESSIONS).flatMap(([name, create]) => [
    [`the cookie of an earlier ${name}`, [create()], [startsSession], [false, true, true]],
    [`the cookie of a later ${name}`, [], [create(), startsSession], [false, false, true]],
  ]),
])("which audiences store a response with %s", async (_name, before, after, stored) => {
  const outcomes = [];
  for (const audience of Object.values(AUDIENCES)) {
    const server = await start(...before, contentCache({ ttl: 60, audience }), ...after);
    await server.get();
    outcomes.push(/hit/.test((await server.get()).headers["cache-status"]));
  }
  expect(outcomes).toEqual(stored);
});
