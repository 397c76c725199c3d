// Frameworks that give Node's own `req` and `res` other members than Express does.

import { App } from "@tinyhttp/app";
import {
  cacheControl,
  conditional,
  contentCache,
  cookieAllowlist,
  cors,
  filter,
  ranges,
  timing,
  when,
} from "http-filters";
import { describe, expect, test } from "vitest";
import { hosts, listen, serve } from "../support/hosts.js";
import { A, B, eventually } from "../support/table.js";

/** Node's own server, with these members added to each request. */
const adding = (add) => (list) => {
  const prepare = (req, res, next) => next(void add(req, res));
  return serve(hosts[4], prepare, ...list);
};
const unexpected = () => {
  throw new Error("A filter has called a framework's method");
};

const FRAMEWORKS = {
  tinyhttp(list) {
    const app = new App({ settings: { bindAppToReqRes: true } });
    for (const each of list) app.use(each);
    return listen((req, res) => app.handler(req, res));
  },
  "fresh, and no res": adding((req) => Object.assign(req, { fresh: false })),
  "fresh that cannot be replaced": adding((req) =>
    Object.defineProperty(req, "fresh", { value: false }),
  ),
  "methods in place of values": adding((req, res) => {
    const methods = { fresh: () => "own", path: unexpected, ip: unexpected, route: unexpected };
    Object.assign(req, methods, { app: { get: unexpected } });
    Object.assign(res, { locals: {}, send: unexpected });
  }),
  "other values under Express's names": adding((req) =>
    Object.assign(req, { res: {}, app: {}, baseUrl: "", route: null, params: null }),
  ),
};

const FILTERS = {
  timing: (log) => timing({ log, redact: true, serverTiming: () => true }),
  cookieAllowlist: () => cookieAllowlist({ allow: (name) => name === "ok", request: true }),
  cors: () => cors({ origin: A, rejectDisallowed: true }),
  cacheControl: () =>
    when(
      "/",
      cacheControl(() => "public, max-age=60"),
    ),
  conditional: () => conditional(),
  validators: () => conditional({ validators: () => ({ etag: "v1" }) }),
  contentCache: () => contentCache({ validators: () => ({ etag: "v1" }) }),
  ranges: () => ranges(),
  filter: () => filter(async (_req, next) => void (await next()).headers.set("X-Held", "1")),
};

const REQUESTS = [
  { headers: { origin: A, "x-forwarded-host": "b.test" } },
  { headers: { origin: A, "x-forwarded-host": "b.test" } },
  { headers: { origin: B, "x-forwarded-host": "b.test" } },
  { headers: { "if-none-match": '"v1"' } },
  { headers: { "if-none-match": '"v0"' } },
  { headers: { range: "bytes=1-", "if-range": '"v1"' } },
  { method: "PUT", headers: { "if-match": '"v0"' } },
  { method: "OPTIONS", headers: { origin: A, "access-control-request-method": "PUT" } },
];

function handler(req, res) {
  // A framework's own `send` reads this, as a value or as a method.
  if (typeof req.fresh === "function" && req.fresh() !== "own") unexpected();
  res.setHeader("ETag", '"v1"').setHeader("Set-Cookie", ["ok=1", "bad=1"]).end("hello");
}

/** What a client gets for each request, less what depends on the clock or names the framework. */
async function outcomes(server) {
  const results = [];
  for (const request of REQUESTS) {
    const { status, body, headers } = await server.send({ ...request, path: "/a?token=1" });
    const lasting = ([name]) =>
      !/^(?:date|expires|request-time|server-timing|x-powered)/.test(name);
    results.push({ status, body, ...Object.fromEntries(Object.entries(headers).filter(lasting)) });
  }
  return results;
}

describe.each(Object.entries(FRAMEWORKS))("%s", (_name, start) => {
  test.each(Object.entries(FILTERS))("%s does what it does with no framework", async (name, of) => {
    const urls = [];
    const expected = await outcomes(await serve(hosts[4], of(false), handler));
    const server = await start([of(({ url }) => urls.push(url)), handler]);
    expect(await outcomes(server)).toEqual(expected);
    const logged = name === "timing" ? REQUESTS.map(() => "/a?token=REDACTED") : [];
    await eventually(() => expect(urls).toEqual(logged));
  });
});
