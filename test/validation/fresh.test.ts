// A handler that uses Express's own way to skip its work.

import compression from "compression";
import { beforeHeaders, conditional } from "http-filters";
import { expect, test } from "vitest";
import { expressHosts, onHosts } from "../support/hosts.js";
import { check } from "../support/table.js";

const NOW = "Tue, 01 Jan 2030 00:00:00 GMT";

onHosts((start) => {
  test.each([
    [{ "if-none-match": '"v1"' }, true, 304],
    [{ "if-none-match": '"v1-gzip"', "accept-encoding": "gzip" }, true, 304],
    [{ "if-none-match": '"v1"', "cache-control": "no-cache" }, true, 304],
    [{ "if-modified-since": NOW }, true, 304],
    [{ "if-none-match": '"v0"', "if-modified-since": NOW }, false, 200],
    [{ "if-none-match": '"v1"', "if-match": '"v0"' }, false, 412],
    [{}, false, 200],
  ])("for %o, req.fresh is %s", async (headers, fresh, status) => {
    const seen = [];
    const server = await start(compression(), conditional(), (req, res) => {
      res.set({ ETag: '"v1"', "Last-Modified": NOW });
      seen.push(req.fresh, req.stale);
      if (req.fresh) res.status(304).end();
      else res.end("hello");
    });
    check(await server.get(headers), { status });
    expect(seen).toEqual([fresh, !fresh]);
  });

  test("an error is never fresh", async () => {
    const server = await start(conditional(), (req, res) => {
      res.status(404).set("ETag", '"v1"');
      res.end(String(req.fresh));
    });
    check(await server.get({ "if-none-match": '"v1"' }), { status: 404, body: "false" });
  });

  test("other middleware still sees the type of what res.send was given", async () => {
    const noting = (_req, res, next) =>
      next(beforeHeaders(res, (headers) => headers.set("X-Type", headers.get("Content-Type"))));
    const server = await start(noting, conditional(), (_req, res) =>
      res.set("ETag", '"a"').json(1),
    );
    check(await server.get({ "if-none-match": '"a"' }), { status: 304, "x-type": /json/ });
  });
}, expressHosts);
