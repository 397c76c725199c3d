import { join } from "node:path";
import compression from "compression";
import cookieSession from "cookie-session";
import express from "express";
import session from "express-session";
import fc from "fast-check";
import {
  beforeHeaders,
  cacheControl,
  conditional,
  contentCache,
  cookieAllowlist,
  cors,
  memoryStore,
  ranges,
  timing,
  when,
} from "http-filters";
import { expect, test } from "vitest";
import { decoded } from "../support/client.js";
import { folderWith } from "../support/files.js";
import { listen } from "../support/hosts.js";
import { checkCoverage, holds, runsOf } from "../support/seeded.js";
import { stopClock } from "../support/shop.js";
import { holding } from "../support/stack.js";
import { A, B, reports } from "../support/table.js";

const LONG = "All work and no play. ".repeat(100);
const file = join(folderWith({ "a.txt": LONG }), "a.txt");
const doing = (act) => (req, res, next) => next(void act(res, req.headers.user));
const listening = (edit) => doing((res) => beforeHeaders(res, edit));
const forAnn = (middleware) => when((req) => req.headers.user === "ann", middleware);

/** Middleware that does the same for everyone, and so may go on either side of the cache. */
const ANYWHERE = {
  timing: () => timing({ log: false }),
  allowlist: () => cookieAllowlist({ allow: ["ok", "sid"], onDrop() {} }),
  compression: () => compression(),
  conditional: () => conditional(),
  holding,
  ranges,
  public: () => cacheControl({ public: true, maxAge: "1h" }),
  private: () => cacheControl({ private: true }),
  override: () => cacheControl({ maxAge: 9, override: true }),
  only404: () => cacheControl({ maxAge: 9, statuses: [404] }),
  varyUser: () => cacheControl({ vary: "User" }),
  listenVaryUser: () => listening((headers) => headers.vary("User")),
  listenLink: () => listening((headers) => headers.append("Link", "</late>")),
  setVaryUser: () => doing((res) => res.vary("User")),
  setPolicy: () => doing((res) => res.set("Cache-Control", "no-cache")),
  setFrame: () => doing((res) => res.set("X-Frame-Options", "DENY")),
};
const BEFORE = {
  ...ANYWHERE,
  cors: () => cors({ origin: [A, B] }),
  userLink: () => doing((res, user) => user && res.append("Link", `</${user}>`)),
  userPolicy: () => doing((res, user) => user && res.set("Cache-Control", `private, ${user}`)),
  annLanguage: () => forAnn(doing((res) => res.set("Content-Language", "en"))),
  annCookie: () => forAnn(doing((res) => res.cookie("ok", "1"))),
  annNoStore: () => forAnn(cacheControl({ noStore: true })),
};
/** Each starts a session for Ann, whose cookie it adds as the headers are sent. */
const startSession = (req, _res, next) =>
  next(void (req.headers.user === "ann" && Object.assign(req.session, { a: 1 })));
const SESSIONS = {
  none: () => [],
  "express-session": () => [
    session({ name: "sid", secret: "s", resave: false, saveUninitialized: false }),
    startSession,
  ],
  "cookie-session": () => [cookieSession({ name: "sid", signed: false }), startSession],
};
const HEADERS = {
  policy: (res) => res.set("Cache-Control", "public, max-age=60"),
  policyOfFile: (res) => res.set("Cache-Control", "public, max-age=0"),
  addToPolicy: (res) => res.append("Cache-Control", "no-transform"),
  cdn: (res) => res.set("CDN-Cache-Control", "max-age=60"),
  expires: (res) => res.set("Expires", "Wed, 21 Oct 2037 07:28:00 GMT"),
  appendLink: (res) => res.append("Link", "</own>"),
  setLink: (res) => res.set("Link", "</only>"),
  language: (res) => res.get("Content-Language") ?? res.set("Content-Language", "fr"),
  varyAccept: (res) => res.vary("Accept"),
  unframe: (res) => res.removeHeader("X-Frame-Options"),
  cookie: (res) => res.cookie("ok", "2"),
  badCookie: (res) => res.cookie("bad", "2"),
  etag: (res) => res.get("ETag") ?? res.set("ETag", '"own"'),
  private: (res) => res.set("Cache-Control", "private, max-age=5"),
};
const BODIES = {
  short: (res, text) => res.send(text),
  long: (res, text) => res.send(text + LONG),
  streamed: (res, text) => res.type("text").write(text) && setImmediate(() => res.end("!")),
  writeHead: (res, text) => res.writeHead(200, { "Content-Type": "text/plain" }).end(text + LONG),
  file: (res) => res.sendFile(file),
};

const keyOf = (req) => req.headers["x-api-key"];

/** The options of each kind of cache, and what else its handler may show of a request. */
const CACHES = {
  validators: { options: { validators: () => ({ etag: "v1" }) } },
  "for visitors": { options: { ttl: "1h" }, shows: (req) => keyOf(req) ?? req.headers.cookie },
  "for everyone": { options: { ttl: "1h", audience: "everyone" } },
  "for each key": {
    options: { ttl: "1h", audience: keyOf },
    shows: (req) => keyOf(req) ?? req.headers.cookie,
  },
};

function build({ cache, sessions, before, after, headers, body }, store) {
  const { options, shows } = CACHES[cache];
  // The app says that its body depends on the user, somewhere, or else it does not.
  const personal = [...before, ...after].some((name) => /varyUser/i.test(name));
  return express()
    .set("trust proxy", true)
    .use([
      ...SESSIONS[sessions](),
      ...before.map((name) => BEFORE[name]()),
      contentCache({ ...options, store, keepHeaders: [] }),
      ...after.map((name) => ANYWHERE[name]()),
      (req, res) => {
        for (const name of headers) HEADERS[name](res);
        BODIES[body](res, `${req.hostname} ${personal ? req.headers.user : ""} ${shows?.(req)}`);
      },
    ]);
}

const COMPARED =
  "cache-control cdn-cache-control vary etag last-modified link content-type content-encoding content-language x-frame-options access-control-allow-origin".split(
    " ",
  );

const HASH = /^"\w+~/;

function summary(response) {
  const { status, headers } = response;
  const lifetime = (Date.parse(headers.expires) - Date.parse(headers.date)) / 1000;
  return {
    status,
    body: decoded(response),
    expires: Math.abs(lifetime) <= 3600 ? lifetime : headers.expires,
    ...Object.fromEntries(COMPARED.map((name) => [name, headers[name]])),
  };
}

function asPrivate(miss) {
  const policy = miss["cache-control"] ?? "";
  if (/private|no-store/.test(policy)) return miss;
  const rest = policy.split(", ").filter((each) => each && !/^(?:public|s-maxage)/.test(each));
  const cdn = miss["cdn-cache-control"];
  return {
    ...miss,
    "cache-control": ["private", ...rest].join(", "),
    "cdn-cache-control": cdn && `private, ${cdn}`,
    expires: miss.expires && "Thu, 01 Jan 1970 00:00:01 GMT",
  };
}

test.each([
  ["with validators", ["validators"]],
  ["with a lifetime", Object.keys(CACHES).slice(1)],
])("a hit is its miss, %s", async (_name, caches) => {
  const reported = reports();
  // A lifetime that is worked out from an `Expires` would otherwise differ by a second at times.
  stopClock();
  const some = (choices, maxLength) =>
    fc.uniqueArray(fc.constantFrom(...Object.keys(choices)), { maxLength, size: "max" });
  const plans = fc.record({
    cache: fc.constantFrom(...caches),
    sessions: fc.constantFrom("none", ...Object.keys(SESSIONS)),
    before: some(BEFORE, 6),
    after: some(ANYWHERE, 2),
    headers: some(HEADERS, 3),
    body: fc.constantFrom(...Object.keys(BODIES)),
  });
  const requests = fc.record(
    {
      user: fc.constantFrom("ann", "bob"),
      origin: fc.constantFrom(A, B),
      "accept-encoding": fc.constantFrom("gzip", "br"),
      "x-forwarded-host": fc.constant("other.test"),
      "x-api-key": fc.constantFrom("one", "two"),
      cookie: fc.constantFrom("id=1", "id=2"),
    },
    { requiredKeys: [] },
  );
  const apps = [];
  const servers = await Promise.all([0, 1].map((at) => listen((req, res) => apps[at](req, res))));
  let hits = 0;
  const runs = runsOf(200);
  await holds(
    [plans, fc.array(requests, { minLength: 8, maxLength: 8 })],
    async (plan, list) => {
      apps.splice(0, 2, build(plan, memoryStore()), build(plan, { get() {}, set() {} }));
      for (const headers of list) {
        const [stored, made] = await Promise.all(
          servers.map((server) => server.get({ host: "a.test", ...headers })),
        );
        const isHit = /hit/.test(stored.headers["cache-status"]);
        if (isHit) hits++;
        // A miss may have only its cookie to keep it out of proxies. Its hit has `private` instead.
        const lostCookie = isHit && made.cookies.length > stored.cookies.length;
        const expected = lostCookie ? asPrivate(summary(made)) : summary(made);
        // Only a hit has the whole of a streamed body, to make a hash of.
        if (isHit && !expected.etag && HASH.test(stored.headers.etag))
          expected.etag = stored.headers.etag;
        expect(summary(stored)).toEqual(expected);
      }
    },
    runs,
  );
  checkCoverage(runs, () => expect(hits).toBeGreaterThan(250));
  expect(reported.filter((message) => !/Set audience/.test(message))).toEqual([]);
});
