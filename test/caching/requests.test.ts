// What the shared caching code does to a request, and to a response that it does not answer.

import { setTimeout as sleep } from "node:timers/promises";
import compression from "compression";
import { cacheControl, conditional, contentCache, ranges } from "http-filters";
import { expect, onTestFinished, test, vi } from "vitest";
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
  [
    "a response that sends no Date gets none",
    {
      use: cacheControl({ maxAge: 5 }),
      handler: (_req, res) => Object.assign(res, { sendDate: false }).end(),
    },
    { date: undefined, expires: /GMT/ },
  ],
]);

onHosts((start) => {
  test("Date is from the same clock as Expires", async () => {
    const server = await start(cacheControl({ maxAge: 5 }), reply());
    vi.setSystemTime(new Date("2040-01-01"));
    onTestFinished(() => void vi.useRealTimers());
    check(await server.get(), {
      date: "Sun, 01 Jan 2040 00:00:00 GMT",
      expires: "Sun, 01 Jan 2040 00:00:05 GMT",
    });
  });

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
const fileWith = (policy) =>
  reply("", {
    "Accept-Ranges": "bytes",
    "Cache-Control": policy,
    "Last-Modified": new Date(0).toUTCString(),
  });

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
    "and so has its 304",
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
  [
    "a file server's chosen lifetime is not its default",
    { use: cacheControl({ maxAge: 5 }), handler: fileWith("public, max-age=60") },
    { "cache-control": "public, max-age=60" },
  ],
  [
    "override takes the handler's Expires away with its policy",
    {
      use: cacheControl({ private: true, override: true }),
      handler: reply("", { "Cache-Control": "public", Expires: "Sun, 01 Jan 2040 00:00:00 GMT" }),
    },
    { "cache-control": "private", expires: undefined },
  ],
]);
