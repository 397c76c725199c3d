// A shared package may bring its own copy of this one.

import compression from "compression";
import cookieSession from "cookie-session";
import { expect, test } from "vitest";
import { anotherCopy } from "../support/copies.js";
import { http1Hosts, onHosts, reply } from "../support/hosts.js";
import { check, reports } from "../support/table.js";

const twoCopies = async () => [await anotherCopy(), await anotherCopy()];

const WARNING = [expect.stringMatching(/^Two copies of http-filters.*npm dedupe/)];

onHosts((start) => {
  test.each([
    [
      "ranges, compression and timing",
      (a, b) => [a.timing({ log: false }), compression(), b.ranges()],
    ],
    ["two allowlists", (a, b) => [a, b].map((lib) => lib.cookieAllowlist({ allow: "*" }))],
  ])("%s from two copies give one warning", async (_name, arrange) => {
    const reported = reports();
    const copies = await twoCopies();
    for (const order of [copies, copies.toReversed()])
      check(await (await start(...arrange(...order), reply())).get(), { body: "hello" });
    expect(reported).toEqual(WARNING);
  });

  test("a span for another copy's clock gives the warning", async () => {
    const reported = reports();
    const [a, b] = await twoCopies();
    const server = await start(a.timing({ log: false }), (_req, res) => {
      for (const name of ["db", "view"]) b.startSpan(res, name);
      res.end();
    });
    await server.get();
    expect(reported).toEqual(WARNING);
  });

  test.each(["before", "after"])("release 0.1, mounted %s us, is noticed", async (place) => {
    const reported = reports();
    const [lib] = await twoCopies();
    const release = (_req, res, next) => {
      const { writeHead } = res;
      res[Symbol("http-filters")] = {};
      res.writeHead = (...args) => writeHead.apply(res, args);
      next();
    };
    const list = [release, lib.conditional()];
    await (await start(...(place === "before" ? list : list.reverse()), reply())).get();
    expect(reported).toEqual(WARNING);
  });

  test("copies on different responses give none", async () => {
    const reported = reports();
    for (const lib of await twoCopies()) {
      const spanning = (_req, res, next) => next(void lib.startSpan(res, "db"));
      await (await start(compression(), lib.conditional(), spanning, reply())).get();
    }
    expect(reported).toEqual([]);
  });

  test("a response that one copy holds does not weaken the other's allowlist", async () => {
    const reported = reports();
    const [a, b] = await twoCopies();
    const holding = a.filter(async (_req, next) => void (await next()));
    const server = await start(
      cookieSession({ signed: false }),
      a.when("/held", holding),
      b.cookieAllowlist({ allow: "ok", onDrop() {} }),
      (req, res) => {
        req.session.user = "a";
        res.setHeader("Set-Cookie", "ok=1").write("a");
        res.end();
      },
    );
    for (const path of ["/held", "/", "/held", "/"])
      check(await server.get({}, path), { cookies: ["ok=1"] });
    expect(reported).toEqual(WARNING);
  });
}, http1Hosts);
