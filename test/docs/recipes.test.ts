// The recipes for the content cache and for changing a body, as they are printed.

import zlib, { gzipSync } from "node:zlib";
import compression from "compression";
import express from "express";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { decoded } from "../support/client.js";
import { runBlock } from "../support/docs.js";
import { folderWith } from "../support/files.js";
import { reply, stream } from "../support/hosts.js";
import { check, eventually, gate, reports } from "../support/table.js";

test("the recipe for compressed responses compresses each coding once", async () => {
  const body = "All work and no play. ".repeat(5000);
  const handler = vi.fn(reply(body, { "Content-Type": "text/plain" }));
  const heading = "Store compressed responses";
  const server = await runBlock("docs/content-cache.md", heading, undefined, "test", { handler });
  const gzip = vi.spyOn(zlib, "createGzip");
  for (const outcome of [/miss/, /hit/, /hit/]) {
    for (const coding of ["gzip", "br", undefined]) {
      const response = await server.get({ "accept-encoding": coding ?? "identity" }, "/catalog");
      check(response, {
        "cache-status": outcome,
        "content-encoding": coding,
        vary: "Accept-Encoding",
      });
      expect(decoded(response)).toBe(body);
    }
  }
  expect([handler.mock.calls.length, gzip.mock.calls.length]).toEqual([3, 1]);
});

describe("the slow list", () => {
  /** `wait` can hold a query back, after a read has seen the rows or before a write has landed. */
  async function start(wait = async (_query) => {}) {
    vi.setSystemTime(new Date("2030-01-01T00:00:10Z"));
    onTestFinished(() => void vi.useRealTimers());
    const table = { rows: [], reads: 0 };
    const products = {
      async list() {
        const rows = [...table.rows];
        await wait(`read ${++table.reads}`);
        return rows;
      },
      add: async ({ id }) => table.rows.push(await wait("write").then(() => id)),
    };
    const heading = "Cache a slow list for a minute, and clear it on a write";
    const server = await runBlock("docs/content-cache.md", heading, undefined, "test", {
      db: { products },
    });
    const headers = { "content-type": "application/json" };
    return {
      table,
      list: (conditions) => server.get(conditions, "/products"),
      add: (id) =>
        server.send({ method: "POST", path: "/products", headers, body: `{"id":${id}}` }),
    };
  }

  test("is made once in a minute, however many ask", async () => {
    const { table, list } = await start();
    const [{ headers }] = await Promise.all([list(), list(), list()]);
    table.rows.push(1);
    check(await list(), { body: "[]" });
    check(await list({ "if-none-match": headers.etag }), { status: 304 });
    expect(table.reads).toBe(1);
    vi.setSystemTime(Date.now() + 60_000);
    check(await list({ "if-none-match": headers.etag }), { body: "[1]" });
  });

  test("shows a write at once, also to a browser that has the old list", async () => {
    const { list, add } = await start();
    const { etag } = (await list()).headers;
    check(await add(1), { status: 201 });
    check(await list({ "if-none-match": etag }), { body: "[1]" });
    check(await list(), { body: "[1]", "cache-status": /hit/ });
  });

  test.each(["read 1", "write"])(
    "is not left stale by a race in which the %s is slow",
    async (slow) => {
      const [begun, finished] = [gate(), gate()];
      const { list, add } = await start(
        async (query) => query === slow && (begun.open() ?? finished),
      );
      const [first, second] = slow === "write" ? [() => add(1), list] : [list, () => add(1)];
      const running = first();
      await begun;
      await second();
      finished.open();
      await running;
      check(await list(), { body: "[1]" });
    },
  );
});

describe("changing a body", () => {
  const PAGE = `<body>${"é".repeat(100_000)}</body>`;
  const EDITED = PAGE.replace("</body>", '<script src="/stats.js"></script></body>');
  const [HTML, JSON_TYPE] = ["text/html", "application/json"].map((type) => ({
    "Content-Type": type,
  }));
  const folder = folderWith({ "index.html": PAGE });
  const start = (last, app) =>
    runBlock("docs/custom-filters.md", "Change a JSON or HTML body", last, "test", { app });
  const bytes = Buffer.from(PAGE);

  test.each([
    ["a page", reply(PAGE), { body: EDITED, etag: undefined }],
    ["a file", express.static(folder), { body: EDITED, "last-modified": undefined }],
    [
      "a stream that splits a character",
      stream([bytes.subarray(0, 7), bytes.subarray(7)], HTML),
      { body: EDITED },
    ],
    ["an error's JSON", reply('"no"', JSON_TYPE, 404), { status: 404, body: '{"data":"no"}' }],
    ["an empty body", reply("", JSON_TYPE), { body: "" }],
    ["a 204", reply("", JSON_TYPE, 204), { status: 204, body: "" }],
    ["another type", reply("</body>", { "Content-Type": "text/plain" }), { body: "</body>" }],
  ])("%s", async (_name, handler, expected) => {
    const server = await start(handler);
    check(await server.get(), expected);
    check(await server.send({ method: "HEAD" }), { ...expected, body: "" });
  });

  test("an earlier compression gets the new body, and a compressed one is left alone", async () => {
    const gzip = { "accept-encoding": "gzip" };
    const compressing = await start(reply(PAGE), express().use(compression()));
    expect(decoded(await compressing.get(gzip))).toBe(EDITED);
    const compressed = await start(reply(gzipSync(PAGE), { ...HTML, "Content-Encoding": "gzip" }));
    expect(decoded(await compressed.get(gzip))).toBe(PAGE);
  });

  test("JSON that cannot be read breaks that response alone", async () => {
    const reported = reports();
    const server = await start(reply("{", JSON_TYPE));
    await expect(server.get()).rejects.toThrow();
    await eventually(() => expect(reported).toEqual([expect.stringMatching(/pipeThrough/)]));
    check(await server.get({}, "/users"), { body: '{"data":["Ann"]}' });
  });

  test("a client may leave while the body is collected", async () => {
    const [begun, closed] = [gate(), gate()];
    const server = await start((_req, res) => {
      res.on("close", closed.open).type("html").write("<body>", begun.open);
    });
    const request = server.open();
    await begun;
    request.leave();
    await closed;
    check(await server.get({}, "/users"), { body: '{"data":["Ann"]}' });
  });
});

test("the recipe for a one-minute 404 does not let a handler's year through", async () => {
  const reported = reports();
  const handler = reply("", { "Cache-Control": "public, max-age=31536000" }, 404);
  const server = await runBlock(
    "docs/cache-control.md",
    "Choose the policy for each response",
    handler,
  );
  check(await server.get(), { status: 404, "cache-control": "no-cache" });
  expect(reported).toEqual([expect.stringContaining("over ten minutes")]);
});

test("a HEAD of the download that resumes has the length of its GET", async () => {
  const db = { reports: { render: async () => Buffer.alloc(1234) } };
  const server = await runBlock("docs/ranges.md", "A download that resumes", undefined, "test", {
    db,
  });
  for (const method of ["GET", "HEAD"]) {
    check(await server.send({ method, path: "/reports/1" }), {
      "accept-ranges": "bytes",
      "content-length": "1234",
    });
  }
});
