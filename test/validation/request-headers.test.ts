// What validation does to a request, and to a response that it does not answer.

import { setTimeout as sleep } from "node:timers/promises";
import compression from "compression";
import { cacheControl, conditional, contentCache, ranges } from "http-filters";
import { expect, test } from "vitest";
import { onHosts, reply } from "../support/hosts.js";
import { check, gate, table } from "../support/table.js";

const echo = (name) => (req, res) => res.end(String(req.headers[name]));
const UNREADABLE = { "if-unmodified-since": "soon" };

table([
  [
    "a read loses a date that is none",
    { use: conditional(), headers: UNREADABLE, handler: echo("if-unmodified-since") },
    { body: "undefined" },
  ],
  [
    "a write keeps it",
    {
      use: conditional(),
      method: "PUT",
      headers: UNREADABLE,
      handler: echo("if-unmodified-since"),
    },
    { body: "soon" },
  ],
  [
    "a precondition that the app adds for its upstream is not the client's",
    {
      use: conditional(),
      handler: (req, res) => {
        req.headers["if-none-match"] = '"v1"';
        res.setHeader("ETag", '"v1"');
        res.end("hello");
      },
    },
    { body: "hello" },
  ],
  [
    "one that the app removes is not judged",
    {
      use: conditional(),
      headers: { "if-none-match": '"v1-gzip"', "accept-encoding": "gzip" },
      handler: (req, res) =>
        delete req.headers["if-none-match"] && reply("hello", { ETag: '"v1"' })(req, res),
    },
    { body: "hello" },
  ],
]);

onHosts((start) => {
  test.each([conditional, contentCache])(
    "%o runs no handler once something else has answered",
    async (factory) => {
      const [version, runs] = [gate(), []];
      const answering = (_req, res, next) => next(void setImmediate(() => res.end("first")));
      const server = await start(answering, factory({ validators: () => version }), () =>
        runs.push(1),
      );
      check(await server.send({ method: "PUT" }), { body: "first" });
      version.open({ etag: "v1" });
      await sleep(5);
      expect(runs).toEqual([]);
    },
  );
});

const TEXT = reply("a".repeat(2000), { "Content-Type": "text/plain", ETag: '"v1"' });
const GZIP = { "accept-encoding": "gzip" };

table([
  [
    "ranges() alone takes charge of preconditions",
    { use: ranges(), headers: UNREADABLE, handler: echo("if-unmodified-since") },
    { body: "undefined" },
  ],
  [
    "a compressed body has its own tag",
    { use: [compression(), conditional()], handler: TEXT, headers: GZIP },
    { etag: '"v1-gzip"' },
  ],
  [
    "a compressed body's 304 has that tag too",
    {
      use: [compression(), conditional()],
      handler: TEXT,
      headers: { ...GZIP, "if-none-match": '"v1-gzip"' },
    },
    { status: 304, etag: '"v1-gzip"' },
  ],
  [
    "a 200 overwrites nothing, though a 304 was asked for",
    { use: [cacheControl({ private: true }), conditional()], headers: { "if-none-match": '"v0"' } },
    { "cdn-cache-control": undefined, expires: undefined },
  ],
]);
