// Functions that were written for npm's cors. That package, given the same function, is the judge.

import { EventEmitter } from "node:events";
import npmCors from "cors";
import express from "express";
import { cors, preflight } from "http-filters";
import { expect, test } from "vitest";
import { listen, reply } from "../../support/hosts.js";
import { A, B, check, reports } from "../../support/table.js";

const ALLOW = "access-control-allow-origin";
const list = [A];
// `emit` returns true at once, and the answer comes later.
const events = new EventEmitter().on("check", (origin, done) =>
  setImmediate(done, null, origin === A),
);
// From text, so that no compiler or formatter changes the source.
const evaluate = (code) => new Function("list", "events", `return (${code})`)(list, events);
const serving = (mount) => listen(express().set("env", "test").use(mount, reply()));

/** The status for each origin, and what a page there may do. */
async function outcomes(mount) {
  const server = await serving(mount);
  const results = [];
  for (const origin of [A, B, undefined]) {
    const { status, headers } = await server.get(origin ? { origin } : {});
    const asking = { origin: origin ?? A, "access-control-request-method": "PUT" };
    const answer = await server.send({ method: "OPTIONS", headers: asking });
    const reads = origin !== undefined && [origin, "*"].includes(headers[ALLOW]);
    results.push({
      status,
      reads,
      withCookies: reads && headers["access-control-allow-credentials"],
      mayPut: [asking.origin, "*"].includes(answer.headers[ALLOW]),
    });
  }
  return results;
}

test.each([
  "(origin, callback) => callback(null, list.includes(origin))",
  "(origin, callback) => callback(null, list)",
  "(origin, callback) => callback(null, list[0])",
  "(origin, callback) => callback(null, /\\.example\\.com$/)",
  "(origin, callback) => callback(null, [/\\.example\\.com$/, 'https://other.test'])",
  "(origin, callback) => callback(null, list.find((each) => each === origin))",
  "(origin, callback) => callback(null, origin)",
  "(origin, callback) => callback(null, true)",
  "(origin, callback) => callback(null, [])",
  `function (origin, callback) {
    if (!origin || list.indexOf(origin) !== -1) {
      callback(null, true)
    } else {
      callback(new Error('Not allowed by CORS'))
    }
  }`,
  "(origin, cb) => cb(origin ? null : new Error('No origin'), true)",
  "(o, cb) => cb(list.includes(o) ? null : Object.assign(new Error('No'), { status: 403 }), true)",
  "(o, cb) => cb(list.includes(o) ? null : 'Not allowed', true)",
  "async (origin, done) => { done(null, await list.includes(origin)); }",
  "(o,n)=>{list.includes(o)?n(null,!0):n(null,!1)}",
  "function(e,t){t(void 0,list.includes(e))}",
  "(origin, next) => next(null, list.includes(origin))",
  "(origin, cb) => { setImmediate(() => cb(null, list.includes(origin))); }",
  "(origin, cb) => setImmediate(cb, null, list.includes(origin))",
  "(origin, cb) => events.emit('check', origin, cb)",
  "(origin, cb) => events.emit('check', origin, (error, ok) => cb(error, ok))",
  "(origin, cb) => { if (!list.includes(origin)) throw new Error('No'); cb(null, true); }",
])("origin: %s", async (code) => {
  const options = { origin: evaluate(code), credentials: true };
  expect(await outcomes(cors(options))).toEqual(await outcomes(npmCors(options)));
});

test.each([
  "(req, callback) => callback(null, { origin: list.includes(req.header('Origin')), credentials: true })",
  "(req, callback) => callback(null, { origin: list.includes(req.headers.origin) && list })",
  "(req, callback) => callback(null, { origin: list.find((each) => each === req.headers.origin) })",
  "(req, callback) => callback(null, { origin: req.headers.origin, credentials: true })",
  "(req, callback) => callback(null, { methods: ['PUT'] })",
  "(req, callback) => callback(null, { origin: (o, cb) => cb(null, list) })",
  "(req, callback) => callback(req.headers.origin === list[0] ? null : new Error('No'), { origin: true })",
  "function (req, cb) { const origin = req.get('origin') === list[0] && list; setImmediate(cb, null, { origin }); }",
  "(e,t)=>t(null,{origin:list.includes(e.headers.origin)})",
  "((shared) => (req, cb) => cb(null, Object.assign(shared, { origin: req.headers.origin === list[0] ? list[0] : 'https://other.test' })))({})",
  "(req, cb) => { throw new Error('No'); }",
])("cors(%s)", async (code) => {
  expect(await outcomes(cors(evaluate(code)))).toEqual(await outcomes(npmCors(evaluate(code))));
});

test("preflight takes them too", async () => {
  const server = await serving(preflight({ origin: (_origin, callback) => callback(null, list) }));
  const headers = { origin: A, "access-control-request-method": "PUT" };
  check(await server.send({ method: "OPTIONS", headers }), { status: 204, [ALLOW]: A });
});

test.each([
  ["(o, cb) => { cb(null, false); cb(null, true); }", 200],
  ["(o, cb) => { cb(new Error('No')); cb(null, true); }", 500],
  ["(o, cb) => { cb(null, false); throw new Error('No'); }", 200],
  ["async (o, cb) => { throw new Error('No'); }", 500],
  ["(o, cb) => list.includes(o) && cb(null, true)", 200],
])(
  "only the first answer of %s counts, and the handler runs at most once",
  async (code, status) => {
    let runs = 0;
    const counting = (_req, _res, next) => next(void runs++);
    const server = await serving([cors({ origin: evaluate(code) }), counting]);
    check(await server.get({ origin: B }), { status, [ALLOW]: undefined });
    expect(runs).toBe(status === 200 ? 1 : 0);
  },
);

test.each([
  "{ origin: (origin, done) => list.includes(origin) }",
  "{ origin: async (origin, cb) => list.includes(origin) }",
  "{ origin: (o, r) => ((r) => r(o, 1))((each) => list.includes(each)) }",
  "(req, res) => (req.headers.origin === list[0] ? { origin: list } : undefined)",
])("%s only looks like a callback, and its result counts", async (code) => {
  const server = await serving(cors(evaluate(code)));
  check(await server.get({ origin: A }), { [ALLOW]: A });
  check(await server.get({ origin: B }), { [ALLOW]: undefined });
});

test.each([
  "{ origin: (o, cb) => cb(null, '*'), credentials: true }",
  "{ origin: (o, cb) => cb(null, ['null', o]), credentials: true }",
  "{ origin: (o, cb) => cb(null, /example/) }",
  "{ origin: (o, cb) => cb(null, { id: 1 }) }",
  "(req, cb) => cb(null, { origin: '*', credentials: true })",
  "(req, cb) => cb(null, { credentials: true })",
  "(req, cb) => cb(null, list)",
])("%s is unsafe or cannot be read, and allows nobody", async (code) => {
  const server = await serving(cors(evaluate(code)));
  check(await server.get({ origin: B }), {
    status: 500,
    body: /FilterConfigError/,
    [ALLOW]: undefined,
  });
});

test.each([
  "{ origin: (o, cb) => cb(null, true), credentials: true }",
  "{ origin: (o, cb) => cb(null, o), credentials: true }",
  "(req, cb) => cb(null, { origin: req.headers.origin, credentials: true })",
  "(req, cb) => cb(null)",
])("%s grants nothing to an origin that no site has", async (code) => {
  const server = await serving(cors(evaluate(code)));
  for (const origin of ["null", "*", "https://*.example.com"]) {
    check(await server.get({ origin }), { [ALLOW]: undefined, vary: "Origin" });
  }
});

test('a callback may allow "*" without credentials, and its loose RegExp gets a warning', async () => {
  const reported = reports();
  const open = await serving(cors({ origin: (_origin, cb) => cb(null, "*") }));
  check(await open.get({ origin: B }), { [ALLOW]: "*", vary: "Origin" });
  const origin = (_origin, cb) => cb(null, /called-back\.com$/);
  await (await serving(cors({ origin, credentials: true }))).get({ origin: B });
  expect(reported).toEqual([expect.stringContaining("evilcalled-back.com")]);
});

test("an origin function gets the real request, whatever it calls it", async () => {
  const suspended = new WeakSet();
  const suspending = (req, _res, next) => next(void (req.headers.suspended && suspended.add(req)));
  const server = await listen(
    express().use(suspending, cors({ origin: (_o, r) => !suspended.has(r) }), reply()),
  );
  check(await server.get({ origin: A }), { [ALLOW]: A });
  check(await server.get({ origin: A, suspended: "1" }), { [ALLOW]: undefined });
});
