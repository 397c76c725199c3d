// Nobody gets another's answer. Two users and a visitor send requests through a shared cache to a
// drawn app, which marks every answer with whom and what it was made for.

import { Agent } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { cacheControl, memoryStore } from "http-filters";
import { expect, onTestFinished, test, vi } from "vitest";
import { createCache, KINDS, lifetimeOf } from "../support/cache-model.js";
import { decoded, send } from "../support/client.js";
import { listen, reply } from "../support/hosts.js";
import { onProxies } from "../support/proxies.js";
import { holds } from "../support/seeded.js";
import { reports } from "../support/table.js";
import * as apps from "./sharing/apps.js";
import { intentOf } from "./sharing/intent.js";

const RUNS = Number(process.env.RUNS ?? 300);
const SEED = Number(process.env.SEED ?? 9110);
const USERS = ["ann", "bob", "visitor"];
const keyOf = (choices) => fc.constantFrom(...Object.keys(choices));
/** One time in `odds`, it gives `value`. */
const rarely = (value, odds) => fc.nat(odds - 1).map((at) => (at === odds - 1 ? value : undefined));

const routes = fc.record({
  headers: fc.oneof(keyOf(apps.HEADERS), fc.constant("none")),
  status: fc.constantFrom(200, 200, 200, 200, 200, 301, 302, 403, 404, 500),
  type: fc.constantFrom("html", "plain"),
  cookie: rarely(true, 4),
});
const plans = fc.record({
  setUp: fc.oneof(fc.constant("none"), keyOf(apps.SET_UPS)),
  parts: fc
    .tuple(
      fc.array(fc.constantFrom(...apps.POLICY_NAMES), { maxLength: 2 }),
      fc.array(fc.constantFrom(...apps.OTHER_NAMES), { maxLength: 3 }),
    )
    .map((lists) => lists.flat())
    .chain((all) =>
      fc.oneof(fc.constant(all), fc.shuffledSubarray(all, { minLength: all.length })),
    ),
  paths: fc.shuffledSubarray(["/account", "/news", "/reports/1"], { minLength: 2, maxLength: 2 }),
  routes: fc.tuple(routes, routes),
  oneTag: fc.boolean(),
  expressTags: fc.boolean(),
  kind: fc.constantFrom(...KINDS.slice(1)),
});
const steps = fc.record({
  user: fc.constantFrom(...USERS),
  // The third is no route's, and falls through to the catch-all page.
  target: fc.constantFrom(0, 0, 0, 1, 1, 2),
  host: rarely("b.test", 8),
  body: rarely("something", 10),
  method: rarely("POST", 20),
  range: rarely("bytes=0-", 12),
  destination: rarely("image", 8),
  gzip: rarely(true, 4),
  seconds: fc.constantFrom(0, 0, 15, 45, 130, 700, 1000),
  restart: rarely(true, 4),
  edit: rarely(true, 12),
});
const scenarios = fc.tuple(plans, fc.array(steps, { minLength: 8, maxLength: 10 }));

function requestOf(plan, { user, target, host = "a.test", body, method = "GET", ...step }) {
  const headers = {
    host,
    ...(user !== "visitor" && { "x-api-key": user }),
    ...(user !== "visitor" && plan.setUp === "rule" && { authorization: user }),
    ...(body && { "content-length": body.length }),
    ...(step.range && { range: step.range }),
    ...(step.destination && { "sec-fetch-dest": step.destination }),
    ...(step.gzip && { "accept-encoding": "gzip" }),
  };
  return { method, path: plan.paths[target] ?? "/assets/nothing", headers, body };
}

/**
 * `origin` serves the app as it runs. `cold` gives what a new process with an empty store would.
 */
async function setUp() {
  reports().push = () => 0;
  vi.spyOn(console, "log").mockImplementation(() => {});
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy(vi.useRealTimers().unstubAllEnvs().restoreAllMocks()));
  await apps.loadSetUps();
  vi.stubEnv("NODE_ENV", "production");
  const state = { plan: undefined, app: reply(), version: 0, store: undefined, made: [] };
  const restart = () => Object.assign(state, { app: apps.build(state.plan, state) });
  const warm = await listen((req, res) => {
    const { method, url, headers } = req;
    state.made.push({
      method,
      path: url.replace(/\?.*/, ""),
      headers,
      body: headers["content-length"],
    });
    req.url = state.made.at(-1).path;
    state.app(req, res);
  });
  const fresh = await listen((req, res) =>
    apps.build(state.plan, { ...state, store: memoryStore() })(req, res),
  );
  const asking = (server) => async (request) => {
    const response = await send(server, { ...request, agent });
    const body = response.status === 206 ? "" : decoded(response);
    return { status: response.status, headers: response.headers, body };
  };
  const begin = (plan) =>
    restart(Object.assign(state, { plan, version: 0, store: memoryStore(), made: [] }));
  return { state, begin, restart, warm, asking, origin: asking(warm), cold: asking(fresh) };
}

const ownersIn = (text = "") => Array.from(text.matchAll(/\/for\/(\w+)\//g), ([, user]) => user);

/**
 * What is wrong with giving this response to this request. `made` has the requests that the app
 * saw.
 */
function faultsIn(plan, made, request, { headers, body }) {
  const user = apps.userOf(request);
  const intents = (owner) =>
    made
      .filter((each) => apps.userOf(each) === owner && each.path === request.path)
      .map((each) => intentOf(plan, each));
  const others = (text) => ownersIn(text).filter((owner) => owner !== user);
  const place = /\/at\/(.*?)>/.exec(headers.link)?.[1];
  const saidByOther = body.includes("said") && !request.body;
  return [
    ...others(`${body} ${headers.link} ${headers.location}`)
      .filter((owner) => intents(owner).every(({ personal }) => personal))
      .map((owner) => `${user} got ${owner}'s answer`),
    ...others(headers["set-cookie"])
      .filter((owner) => intents(owner).every(({ personal, ours }) => personal || ours))
      .map((owner) => `${user} got ${owner}'s cookie`),
    place && place !== request.headers.host + request.path && `it got the headers of ${place}`,
    saidByOther &&
      ownersIn(body)
        .flatMap(intents)
        .every(({ ours }) => ours) &&
      "it got the answer to a body",
  ].filter(Boolean);
}

const lifetimes = ({ headers, status }) => KINDS.map((kind) => lifetimeOf(kind, headers, status));
const unconditional = ({
  headers: { "if-none-match": _tag, "if-modified-since": _date, ...headers },
  ...rest
}) => ({ ...rest, headers });

test(
  "nobody gets another's answer, no copy outlives its 200, and what is public is shared",
  async () => {
    const { state, begin, restart, origin, cold } = await setUp();
    const counts = { hits: 0, storeHits: 0, refreshed: 0 };
    await holds(
      [scenarios],
      async ([plan, sequence]) => {
        vi.setSystemTime(new Date("2030-01-01"));
        begin(plan);

        async function checkedOrigin(request) {
          const response = await origin(request);
          const { status, headers, body } = response;
          if (/hit/.test(headers["cache-status"])) {
            counts.storeHits++;
            const miss = await cold(unconditional(request));
            if (status === 200)
              expect([body, headers.link]).toEqual([miss.body, miss.headers.link]);
            // A fixed `Expires` from the handler is stored as it is, so it draws nearer.
            const longer = lifetimes(response).filter((each, at) => each > lifetimes(miss)[at]);
            if (status === 200) expect(longer).toEqual([]);
          }
          if (status === 200 && intentOf(plan, request).public) {
            const isStale =
              /hit/.test(headers["cache-status"]) && !/max-age/.test(headers["cache-control"]);
            if (!isStale) expect(lifetimeOf("proxy", headers)).toBeGreaterThan(0);
          }
          return response;
        }
        const checkUpdate = (kind) => async (copy, request) => {
          if (kind !== "browser" && copy.lifetime > 0) counts.refreshed++;
          if (copy.lifetime <= copy.firstLifetime) return;
          const { headers } = await cold(unconditional(request));
          expect(copy.lifetime).toBeLessThanOrEqual(lifetimeOf(kind, headers));
        };

        const shared = createCache(plan.kind, checkedOrigin, checkUpdate(plan.kind));
        const browsers = USERS.map(() => createCache("browser", shared, checkUpdate("browser")));
        for (const step of sequence) {
          vi.setSystemTime(Date.now() + step.seconds * 1000);
          if (step.restart) restart();
          if (step.edit) state.version++;
          const request = requestOf(plan, step);
          // No browser sends a GET with a body.
          const client = request.body ? shared : browsers[USERS.indexOf(step.user)];
          expect(faultsIn(plan, state.made, request, await client(request))).toEqual([]);
        }
        counts.hits += shared.hits.length;
      },
      RUNS,
    );
    for (const count of Object.values(counts)) expect(count).toBeGreaterThan(RUNS / 10);
  },
  RUNS * 500,
);

onProxies((inFrontOf, program) => {
  // Each reads one edge header. Varnish takes only `no-store` from its own.
  const kind = program === "nginx" ? "x-accel-expires" : "proxy";

  test("a sample gives nobody another's answer, and is shared only where the model shares it", async () => {
    const { state, begin, restart, warm, asking, origin } = await setUp();
    const real = asking(await inFrontOf(warm));
    const hits = { both: 0, onlyModel: 0 };
    const sample = fc.sample(scenarios, { seed: SEED, numRuns: 80 });
    for (const [at, [plan, sequence]] of sample.entries()) {
      begin(plan);
      const model = createCache(kind, origin);
      for (const step of sequence) {
        if (step.restart) restart();
        // Real caches rewrite these parts of a request, each in its own way. nginx passes a body
        // on.
        const body = program === "nginx" ? step.body : undefined;
        const request = requestOf(plan, { ...step, body, range: undefined, gzip: undefined });
        const before = [state.made.length, model.hits.length];
        // The query keeps the scenarios apart in the one cache.
        const response = await real({ ...request, path: `${request.path}?${at}` });
        const isHit = state.made.length === before[0];
        expect(faultsIn(plan, state.made, request, response)).toEqual([]);
        const { headers } = await model(request);
        // Varnish ignores `private` beside any `Surrogate-Control`, which only that kind of model
        // does.
        if (isHit && !("surrogate-control" in headers))
          expect(model.hits).toHaveLength(before[1] + 1);
        if (model.hits.length > before[1]) hits[isHit ? "both" : "onlyModel"]++;
      }
    }
    expect(hits.both).toBeGreaterThan(hits.onlyModel / 2);
  });

  test("after a restart, a revalidation does not take the user out of a copy's Vary", async () => {
    const { begin, restart, warm, asking } = await setUp();
    const real = asking(await inFrontOf(warm));
    const route = (headers) => ({ headers, status: 200, type: "plain" });
    const plan = {
      setUp: "none",
      parts: ["cors", "brief", "validators"],
      oneTag: true,
      expressTags: false,
    };
    apps.PARTS.brief = { mount: () => cacheControl({ public: true, maxAge: 1 }) };
    begin({ ...plan, paths: ["/me", "/news"], routes: [route("varying"), route("language")] });
    const get = async (path, user) => (await real({ path, headers: { "x-api-key": user } })).body;
    await get("/me", "ann");
    restart();
    await get("/news", "ann");
    // nginx counts in whole seconds.
    await sleep(2100);
    for (const user of ["ann", "bob"]) expect(ownersIn(await get("/me", user))).toEqual([user]);
  });
});
