// Functions that were written for npm's cors. It judges the rewrite that our message shows.

import util from "node:util";
import npmCors from "cors";
import express from "express";
import { cors, preflight } from "http-filters";
import { expect, test } from "vitest";
import { listen, reply } from "../../support/hosts.js";
import { A, B, check, thrownBy } from "../../support/table.js";

const ALLOW = "access-control-allow-origin";
const list = [A];
// From text, so that no compiler or formatter changes the source.
const evaluate = (code) => new Function("list", "util", `return (${code})`)(list, util);

async function outcomes(mount) {
  const server = await listen(express().set("env", "test").use(mount, reply()));
  const results = [];
  for (const origin of [A, B]) {
    const { headers, body } = await server.get({ origin });
    results.push({ allowed: headers[ALLOW], handlerRan: body === "hello" });
  }
  return results;
}

test.each([
  ["(origin, callback) => callback(null, list.includes(origin))", /^\(origin\) => list.includes/],
  [
    `function (origin, callback) {
      // Requests from "curl" have none
      if (!origin || list.indexOf(origin) !== -1) {
        callback(null, true)
      } else {
        callback(new Error('Not allowed by CORS (' + origin + ')'))
      }
    }`,
    /return true\n.*return false\n/s,
  ],
  [
    "(o, cb) => { if (list.includes(o)) return cb(null, o); return cb(new Error(`No`), false); }",
    /return true; return false;/,
  ],
  ["async (origin, done) => { done(null, await list.includes(origin)); }", /^async.*return await/],
  ["(o,n)=>{list.includes(o)?n(null,!0):n(null,!1)}", /promisify/],
  [
    "(o, cb) => { const error = list.includes(o) ? null : new Error('No'); cb(error, true); }",
    /promisify/,
  ],
  ["(origin, next) => next(null, list.includes(origin))", /^\(origin\) => list/],
  ["(origin, cb) => { setImmediate(() => cb(null, list.includes(origin))); }", /promisify/],
  ["(origin, cb) => void setImmediate(cb, null, list.includes(origin))", /promisify/],
])("%s is refused, and its rewrite does the same", async (code, shape) => {
  const origin = evaluate(code);
  expect(() => preflight({ origin })).toThrow(/takes a callback/);
  const { message } = thrownBy(() => cors({ origin }));
  const rewrite = message.split("\norigin: ")[1];
  expect(rewrite).toMatch(shape);
  expect(message).toContain("rejectDisallowed: true");
  const ours = cors({ origin: evaluate(rewrite), rejectDisallowed: code.includes("Error") });
  expect(await outcomes(ours)).toEqual(await outcomes(npmCors({ origin })));
});

test.each([
  "(req, callback) => callback(null, { origin: list.includes(req.headers.origin) && list })",
  "function (req, cb) { const origin = req.get('origin') === list[0] && list; cb(null, { origin }); }",
])("so is %s", async (code) => {
  const { message } = thrownBy(() => cors(evaluate(code)));
  const ours = cors(evaluate(message.split("\ncors")[1]));
  expect(await outcomes(ours)).toEqual(await outcomes(npmCors(evaluate(code))));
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
