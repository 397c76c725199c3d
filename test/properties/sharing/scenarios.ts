// Requests by two users and a visitor, and what would be wrong with the answers.

import { Agent } from "node:http";
import fc from "fast-check";
import { memoryStore } from "http-filters";
import { createProxyMiddleware } from "http-proxy-middleware";
import { onTestFinished, vi } from "vitest";
import { KINDS } from "../../support/cache-model.js";
import { decoded, send } from "../../support/client.js";
import { listen, reply } from "../../support/hosts.js";
import { reports } from "../../support/table.js";
import * as apps from "./apps.js";
import { byHand } from "./by-hand.js";
import { intentOf } from "./intent.js";

export const USERS = ["ann", "bob", "visitor"];
const keyOf = (choices) => fc.constantFrom(...Object.keys(choices));
/** One time in `odds`, it gives `value`. */
const rarely = (value, odds) => fc.nat(odds - 1).map((at) => (at === odds - 1 ? value : undefined));

const routes = fc.record({
  headers: fc.oneof(keyOf(apps.HEADERS), fc.constant("none")),
  status: fc.constantFrom(200, 200, 200, 200, 200, 301, 302, 403, 404, 500),
  type: fc.constantFrom("html", "plain"),
  cookie: rarely(true, 4),
  ends: fc.constantFrom(...Array(6).fill("with a body"), "throws", "with a file"),
});
const plans = fc.record({
  setUp: fc.oneof(fc.constant("none"), keyOf(apps.SET_UPS)),
  parts: fc
    .tuple(
      fc.array(fc.constantFrom(...apps.POLICY_NAMES), { maxLength: 2 }),
      fc.array(fc.constantFrom(...apps.OTHER_NAMES), {
        maxLength: 3,
      }),
      fc.constantFrom(
        [],
        [],
        [],
        ["cache"],
        ["cache with headers"],
        ...apps.TIMED_NAMES.map((name) => [name]),
      ),
    )
    .map((lists) => lists.flat())
    .chain((all) =>
      fc.oneof(fc.constant(all), fc.shuffledSubarray(all, { minLength: all.length })),
    ),
  paths: fc.shuffledSubarray(["/account", "/news", "/reports/1"], { minLength: 2, maxLength: 2 }),
  routes: fc.tuple(routes, routes),
  routing: keyOf(apps.ROUTING),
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
  // The same request also reaches the app from a cache that has stored nothing.
  repeated: rarely(true, 3),
});
export const scenarios = fc.tuple(plans, fc.array(steps, { minLength: 10, maxLength: 12 }));

export function requestOf(plan, { user, target, host = "a.test", body, method = "GET", ...step }) {
  const hasSessions = plan.parts.includes("cache for each session");
  const headers = {
    host,
    ...(user !== "visitor" && { "x-api-key": user }),
    ...(user !== "visitor" && plan.setUp.startsWith("rule") && { authorization: user }),
    ...(user !== "visitor" && hasSessions && { cookie: `login=${btoa(JSON.stringify({ user }))}` }),
    ...(body && { "content-length": body.length }),
    ...(step.range && { range: step.range }),
    ...(step.destination && { "sec-fetch-dest": step.destination }),
    ...(step.gzip && { "accept-encoding": "gzip" }),
  };
  return { method, path: plan.paths[target] ?? "/assets/nothing", headers, body };
}

/**
 * `origin` serves the app as it runs. `cold` gives what a new process with an empty store would,
 * `bare` what the app would without its filters, and `written` what it would with its policies
 * written by hand.
 */
export async function setUp() {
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
  const unfiltered = (first) =>
    apps.build({ ...state.plan, setUp: "none", parts: [] }, state, first);
  const plain = await listen((req, res) => unfiltered([])(req, res));
  const handmade = await listen((req, res) => unfiltered(byHand(state.plan))(req, res));
  const upstream = await listen((req, res) =>
    apps.build(
      { ...state.plan, setUp: "none", parts: [], routing: "none", markedBy: state.plan },
      state,
      // Node's own `Date` does not follow the test's clock, and a proxy passes it on.
    )(req, res.setHeader("Date", new Date().toUTCString())),
  );
  state.proxy = createProxyMiddleware({
    target: upstream.url,
    agent,
    pathRewrite: (_path, req) => req.originalUrl.replace(/\?.*/, ""),
  });
  const asking = (server) => async (request) => {
    const response = await send(server, { ...request, agent });
    const body = response.status === 206 ? "" : decoded(response);
    return { status: response.status, headers: response.headers, body };
  };
  const begin = (plan) =>
    restart(Object.assign(state, { plan, version: 0, store: memoryStore(), made: [] }));
  const [origin, cold, bare, written] = [warm, fresh, plain, handmade].map(asking);
  return { state, begin, restart, warm, asking, origin, cold, bare, written };
}

export const ownersIn = (text = "") =>
  Array.from(text.matchAll(/\/for\/(\w+)\//g), ([, user]) => user);

/**
 * What is wrong with giving this response to this request. `made` has the requests that the app
 * saw.
 */
export function faultsIn(plan, made, request, { headers, body }) {
  const user = apps.userOf(request);
  const intents = (owner) =>
    made
      .filter((each) => [apps.userOf(each), "all"].includes(owner) && each.path === request.path)
      .map((each) => intentOf(plan, each));
  const others = (text) => ownersIn(text).filter((owner) => owner !== user && owner !== "all");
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
