// The manual's whole tasks, run from its text and used as a client would use them.

import { randomBytes } from "node:crypto";
import compression from "compression";
import express5 from "express";
import express4 from "express4";
import { describe, expect, test, vi } from "vitest";
import { createCache, KINDS } from "../support/cache-model.js";
import { runBlock } from "../support/docs.js";
import { notesDb } from "../support/notes.js";
import { check, gate, reports } from "../support/table.js";
import { start, useIt } from "./single-page-app.js";

const APPS = {
  "Express 4": () => express4(),
  "Express 5": () => express5(),
  "Express 5 with compression": () => express5().use(compression({ threshold: 0 })),
};

describe.each(Object.entries(APPS))("on %s, with its default settings", (_name, create) => {
  const recipe = (page, heading, db) =>
    runBlock(page, heading, undefined, "test", { app: create(), db });
  const GZIP = { "accept-encoding": "gzip" };

  async function editing(db) {
    const server = await recipe(
      "docs/conditional.md",
      "An edit that cannot overwrite another's",
      db,
    );
    const save = (text, tag, path = "/notes/1") => {
      const headers = {
        ...GZIP,
        "content-type": "application/json",
        ...(tag && { "if-match": tag }),
      };
      return server.send({ method: "PUT", path, headers, body: JSON.stringify({ text }) });
    };
    return { save, read: (headers = {}, path = "/notes/1") => server.get(headers, path) };
  }

  test("a note is read, saved twice, and kept from a stale save", async () => {
    const reported = reports();
    const { read, save } = await editing(notesDb());
    const { etag } = (await read(GZIP)).headers;
    const first = await save("one", etag);
    const second = await save("two", first.headers.etag);
    expect([first.status, second.status]).toEqual([200, 200]);
    for (const stale of [etag, first.headers.etag])
      check(await save("lost", stale), { status: 412 });
    check(await save("lost", undefined), { status: 428 });
    check(await read(), { body: '{"revision":3,"text":"two"}' });
    check(await read({ ...GZIP, "if-none-match": second.headers.etag }), { status: 304 });
    check(await read({}, "/notes/2"), { status: 404 });
    check(await save("lost", etag, "/notes/2"), { status: 412 });
    expect(reported).toEqual([]);
  });

  test("of two saves that pass the filter at once, one gets 412", async () => {
    const [both, waiting] = [gate(), []];
    const { read, save } = await editing(
      notesDb(() => (waiting.push(1) === 2 ? both.open() : both)),
    );
    const { etag } = (await read()).headers;
    const saves = await Promise.all([save("one", etag), save("two", etag)]);
    expect(saves.map(({ status }) => status).sort()).toEqual([200, 412]);
  });

  test("a download resumes, and starts over if the report has changed", async () => {
    const report = { bytes: randomBytes(100_000) };
    const db = { reports: { render: async () => report.bytes } };
    const server = await recipe("docs/ranges.md", "A download that resumes", db);
    const first = await server.get(GZIP, "/reports/1");
    const resume = () =>
      server.get({ ...GZIP, range: "bytes=1000-", "if-range": first.headers.etag }, "/reports/1");
    const rest = await resume();
    check(rest, { status: 206, "content-disposition": /report\.zip/ });
    expect(Buffer.concat([first.bytes.subarray(0, 1000), rest.bytes]).equals(report.bytes)).toBe(
      true,
    );
    report.bytes = randomBytes(100_000);
    expect((await resume()).bytes.equals(report.bytes)).toBe(true);
  });
});

describe("a single-page app behind a CDN", () => {
  test.each(KINDS.slice(1))("that is a model of the kind %s", async (kind) => {
    const server = await start();
    await useIt(createCache(kind, server.send), server.seen);
  });
});

test("the first example of the content cache gives each user their own report", async () => {
  const db = {
    userOf: (req) => ({ id: req.get("user") }),
  };
  const handler = (req, res) => res.send(`for ${req.get("user")}`);
  const server = await runBlock("docs/content-cache.md", "Example", undefined, "test", {
    db,
    handler,
  });
  for (const outcome of [/miss/, /hit/]) {
    for (const user of ["ann", "bob"])
      check(await server.get({ user }, "/reports/1"), {
        body: `for ${user}`,
        "cache-status": outcome,
      });
  }
});

test("the feed's 304 skips its handler, and has its policy", async () => {
  const handler = vi.fn();
  const server = await runBlock(
    "docs/conditional.md",
    "Skip the handler for a response that CDNs may cache",
    undefined,
    "test",
    { handler },
  );
  const expected = { status: 304, vary: undefined, "cache-control": "public, max-age=60" };
  check(await server.get({ "if-none-match": '"7"' }, "/feed"), expected);
  expect(handler).not.toHaveBeenCalled();
});
