// Sequences of requests by several users and origins, to an app whose answers depend on who asks.

import compression from "compression";
import express from "express";
import fc from "fast-check";
import { beforeHeaders, cacheControl, conditional, contentCache, cors, when } from "http-filters";
import { expect, test } from "vitest";
import { lifetimeOf, updated } from "../support/cache-model.js";
import { excess } from "../support/grants.js";
import { listen } from "../support/hosts.js";
import { checkCoverage, holds, runsOf } from "../support/seeded.js";
import { A, B, reports } from "../support/table.js";

const BLOG = "https://blog.example.com";
const TEXT = "All work and no play. ".repeat(100);
const doing = (act) => (req, res, next) => next(void act(res, req.headers.user));

const GRANTS = {
  full: { origin: [A, B, BLOG], credentials: true, exposedHeaders: "X-Total", exposeTiming: true },
  plain: { origin: [A, B, BLOG] },
  everyone: { origin: "*", exposeTiming: true },
  none: undefined,
};

/** Middleware ahead of the validation. */
const OUTER = {
  compression: () => compression(),
  rollingCookie: () => doing((res, user) => user && res.cookie("session", user)),
  finalForBob: () =>
    when((req) => req.headers.user === "bob", cacheControl({ private: true, final: true })),
  noStoreForAnn: () =>
    doing((res, user) => {
      if (user !== "ann") return;
      beforeHeaders(res, (headers) => {
        headers.set("Cache-Control", "no-store").remove("Expires").remove("CDN-Cache-Control");
        if (res.statusCode === 304) headers.set("CDN-Cache-Control", "no-store");
      });
    }),
};
const POLICIES = {
  none: () => [],
  cdn: () => cacheControl({ maxAge: 60, cdn: { maxAge: 600 } }),
  only200: () => cacheControl({ public: true, maxAge: 60, statuses: [200] }),
  private: () => cacheControl({ private: true, noCache: true }),
  byUser: () =>
    cacheControl(({ headers: { user } }) => {
      if (user === undefined) return { public: true, maxAge: 600, cdn: "max-age=900" };
      return user === "ann" ? { private: true } : undefined;
    }),
  anonymousOnly: () =>
    when((req) => !req.headers.user, cacheControl({ maxAge: 600, cdn: "max-age=900" })),
  byType: () =>
    cacheControl((_req, res) => ({ maxAge: /html/.test(res.get("Content-Type")) ? 5 : 3600 })),
};

/** The headers that each route's handler sets for a user. */
const ROUTES = {
  plain: () => ({}),
  public: () => ({ "Cache-Control": "public, max-age=3600" }),
  private: () => ({ "Cache-Control": "private, max-age=5", Vary: "User" }),
  edge: () => ({ "CDN-Cache-Control": "max-age=5", Vary: "Accept" }),
  login: () => ({ "Set-Cookie": "login=1" }),
  personal: (user) => ({ "Cache-Control": user ? "private, no-cache" : "public, max-age=30" }),
  secret: (user) => (user === "bob" ? { "Cache-Control": "no-store", Vary: "User" } : {}),
};
const headersFor = (req) => ROUTES[req.path.slice(1)](req.headers.user);

const undeclared = () => ({ etag: "v1" });
const declared = (req) => ({ etag: "v1", headers: headersFor(req) });
const VALIDATIONS = {
  express: () => [],
  late: () => conditional(),
  early: () => conditional({ validators: undeclared }),
  earlyDeclared: () => conditional({ validators: declared }),
  cache: () => contentCache({ validators: undeclared }),
};

/**
 * `state.grants` holds the name of each origin's CORS policy, and `state.runs` counts the
 * handler's.
 */
function build({ outer, policy, validation }, state) {
  const isDeclared = validation === "earlyDeclared";
  return express().use([
    cors((req) => GRANTS[state.grants[req.headers.origin] ?? "none"]),
    ...outer.map((name) => OUTER[name]()),
    POLICIES[policy](),
    VALIDATIONS[validation](),
    (req, res) => {
      state.runs++;
      res.set(isDeclared ? {} : headersFor(req)).send(TEXT);
    },
  ]);
}

const key = (choices) => fc.constantFrom(...Object.keys(choices));
const ROUTES_FOR_ALL = Object.keys(ROUTES).filter((name) => ROUTES[name].length === 0);
const stepOn = (routes) =>
  fc.record({
    route: fc.constantFrom(...routes),
    grant: key(GRANTS),
    headers: fc.record(
      {
        user: fc.constantFrom("ann", "bob"),
        origin: fc.constantFrom(A, B, BLOG),
        "accept-encoding": fc.constant("gzip"),
      },
      { requiredKeys: [] },
    ),
  });
const scenarios = fc
  .record({
    outer: fc.subarray(Object.keys(OUTER)),
    policy: key(POLICIES),
    validation: key(VALIDATIONS),
  })
  .chain((plan) => {
    // The content cache demands that a response with one tag be the same for everyone.
    const routes = plan.validation === "cache" ? ROUTES_FOR_ALL : Object.keys(ROUTES);
    const steps = fc
      .subarray(routes, { minLength: 1, maxLength: 3 })
      .chain((some) => fc.array(stepOn(some), { minLength: 6, maxLength: 8 }));
    return fc.tuple(fc.constant(plan), steps);
  });

/** `warm` serves one app for a whole scenario. `cold` builds a new one for each request. */
async function setUp() {
  reports();
  const state = { grants: {}, runs: 0, plan: undefined, app: undefined };
  const warm = await listen((req, res) => state.app(req, res));
  const cold = await listen((req, res) => build(state.plan, state)(req, res));
  const begin = (plan) => Object.assign(state, { plan, grants: {}, app: build(plan, state) });
  return { state, warm, cold, begin };
}

/**
 * An early 304 with no `headers` cannot know that the handler would say `no-store`. It says
 * `private, no-cache`, so a browser keeps the response that it has, but must ask before each use.
 */
function excessOver(limit, headers, origin, isBlind) {
  const mustAsk = isBlind && lifetimeOf("browser", headers) === 0;
  return excess(headers, limit, origin).filter((name) => !(mustAsk && name === "browser"));
}

const RUNS = runsOf(150);

test("a copy that a 304 has updated grants no more than a cold request's 200", async () => {
  const { state, warm, cold, begin } = await setUp();
  const counts = { early: 0, late: 0, unknowable: 0 };
  await holds(
    [scenarios],
    async ([plan, steps]) => {
      begin(plan);
      const copies = new Map();
      const made = new Set();
      for (const { route, grant, headers } of steps) {
        state.grants[headers.origin ?? A] = grant;
        const limit = (await cold.get(headers, `/${route}`)).headers;
        const copy = copies.get(route);
        const runs = state.runs;
        const asking = copy?.etag ? { ...headers, "if-none-match": copy.etag } : headers;
        const response = await warm.get(asking, `/${route}`);
        const result = response.status === 304 ? updated(copy, response) : response.headers;
        // The model is lax: it keeps one copy for all users and origins, even of a no-store
        // response.
        copies.set(route, result);

        const wouldSet = JSON.stringify([route, ROUTES[route](headers.user)]);
        if (response.status === 200) made.add(wouldSet);
        const kind = state.runs === runs ? "early" : "late";
        // An early 304 with no `headers` cannot know of a response that it has never seen. It may
        // then leave the copy as it was, but never looser.
        const unknowable = plan.validation === "early" && kind === "early" && !made.has(wouldSet);
        if (response.status === 304) counts[unknowable ? "unknowable" : kind]++;
        const beyond = excessOver(limit, result, headers.origin, unknowable);
        const gained = unknowable ? excess(result, copy, headers.origin) : beyond;
        expect(beyond.filter((name) => gained.includes(name))).toEqual([]);
        // A grant that has not changed is not lost.
        const lost = excess(limit, result, headers.origin);
        expect(lost.filter((name) => /reads|exposed|timing/.test(name))).toEqual([]);
      }
    },
    RUNS,
  );
  checkCoverage(RUNS, () => {
    expect(Math.min(counts.early, counts.late)).toBeGreaterThan(RUNS.count);
    expect(counts.unknowable).toBeLessThan(counts.early / 10);
  });
});

test("whatever came before, here or in another app, an answer grants no more than its 200", async () => {
  const { state, warm, cold, begin } = await setUp();
  // It serves the same URLs, with tags that end as a compressed body's do.
  const neighbour = await listen(
    express().use(
      compression(),
      conditional({ validators: () => ({ etag: "v1-gzip" }) }),
      (req, res) => res.set(headersFor(req)).set("Cache-Control", "no-store").send("a"),
    ),
  );
  const preconditions = fc.constantFrom(
    {},
    { "if-none-match": '"v1"' },
    { "if-none-match": '"v1-gzip"' },
    { "if-match": '"v1-gzip"' },
    { "if-match": '"v0"' },
  );
  let stricter = 0;
  await holds(
    [scenarios, fc.infiniteStream(preconditions)],
    async ([plan, steps], conditions) => {
      begin(plan);
      for (const { route, grant, headers } of steps) {
        state.grants[headers.origin ?? A] = grant;
        const request = [{ host: "a.test", ...headers, ...conditions.next().value }, `/${route}`];
        const first = await cold.get(...request);
        await neighbour.get({ host: "a.test", ...headers }, `/${route}`);
        const answer = await warm.get(...request);
        expect([answer.status, answer.headers.etag]).toEqual([first.status, first.headers.etag]);
        // A new process closes a 304 that one which knows its handlers leaves to them.
        const limit =
          first.status === 304
            ? await cold.get({ host: "a.test", ...headers }, `/${route}`)
            : first;
        const isBlind = plan.validation === "early" && first.status === 304;
        expect(excessOver(limit.headers, answer.headers, headers.origin, isBlind)).toEqual([]);
        if (excess(limit.headers, answer.headers, headers.origin).length > 0) stricter++;

        // The neighbour has changed nothing at all for a new app.
        const { date, expires, ...again } = (await cold.get(...request)).headers;
        expect(first.headers).toMatchObject(again);
      }
    },
    runsOf(75),
  );
  checkCoverage(runsOf(75), () => expect(stricter).toBeGreaterThan(0));
});
