// validators that return only lastModified.

import { conditional, contentCache } from "http-filters";
import { expect, test } from "vitest";
import { hosts, onHosts, reply, serve } from "../support/hosts.js";
import { stopClock } from "../support/shop.js";
import { check, reports } from "../support/table.js";

/** What a browser sends to revalidate a response. */
const conditionsOf = ({ headers }) => ({
  ...(headers.etag && { "if-none-match": headers.etag }),
  ...(headers["last-modified"] && { "if-modified-since": headers["last-modified"] }),
});

onHosts((start) => {
  async function startRow(updatedAt, ...before) {
    const row = { updatedAt, text: "first", runs: 0 };
    const validators = () => ({ lastModified: row.updatedAt });
    const server = await start(...before, conditional({ validators }), (req, res) => {
      row.runs++;
      reply(row.text)(req, res);
    });
    return { row, server };
  }

  test.each([
    ["a Date", new Date(1_700_000_000_100), new Date(1_700_000_000_101)],
    ["a file's mtimeMs", 1_700_000_000_100.25, 1_700_000_000_100.5],
    ["text with microseconds", "2023-11-14T22:13:20.100200Z", "2023-11-14T22:13:20.100300Z"],
  ])("two saves in one second are two versions: %s", async (_name, first, second) => {
    const { row, server } = await startRow(first);
    const old = await server.get();
    check(old, { etag: /^"/, "last-modified": "Tue, 14 Nov 2023 22:13:20 GMT" });
    check(await server.get(conditionsOf(old)), { status: 304 });
    Object.assign(row, { updatedAt: second, text: "second" });
    check(await server.get(conditionsOf(old)), { body: "second" });
  });

  test("under an app-wide conditional, a 304 skips the handler", async () => {
    const { row, server } = await startRow(new Date(1_700_000_000_100), conditional());
    check(await server.get(conditionsOf(await server.get())), { status: 304 });
    expect(row.runs).toBe(1);
  });

  test.each([
    ["cuts its milliseconds off", 0],
    ["rounds them up", 1],
    ["has a clock that is ahead", 5],
  ])("if the database %s, a date is no version until its second is over", async (_name, ahead) => {
    const pass = stopClock("2030-01-01T00:00:00.600Z");
    const { row, server } = await startRow(new Date(Date.UTC(2030, 0, 1, 0, 0, ahead)));
    const early = await server.get();
    row.text = "second";
    pass(ahead + 0.4);
    const late = await server.get(conditionsOf(early));
    check(late, { body: "second" });
    check(await server.get(conditionsOf(late)), { status: 304 });
    expect(row.runs).toBe(2);
  });

  test("a write may name the version by its ETag or by its date, also in the current second", async () => {
    const pass = stopClock("2030-01-01T00:00:01Z");
    const { row, server } = await startRow(new Date("2030-01-01T00:00:00Z"));
    const { headers } = await server.get();
    const conditions = [
      { "if-match": headers.etag },
      { "if-unmodified-since": headers["last-modified"] },
    ];
    for (const each of conditions) check(await server.send({ method: "PUT", headers: each }), {});
    row.updatedAt = new Date();
    pass(0.1);
    for (const each of conditions)
      check(await server.send({ method: "PUT", headers: each }), { status: 412 });
  });

  test("a handler's own ETag is sent, and gives a 304", async () => {
    const validators = () => ({ lastModified: 1_700_000_000_100 });
    const server = await start(conditional({ validators }), reply("a", { ETag: '"own"' }));
    const response = await server.get();
    check(response, { etag: '"own"' });
    check(await server.get(conditionsOf(response)), { status: 304, etag: '"own"' });
  });

  test("contentCache stores nothing by a date, which names no user", async () => {
    const cache = contentCache({ validators: () => ({ lastModified: 1_700_000_000_100 }) });
    const server = await start(cache, (req, res) => res.end(req.headers.authorization));
    for (const body of ["ann", "bob"]) check(await server.get({ authorization: body }), { body });
  });
});

test.each([
  [{ updatedAt: new Date() }, [/none of the keys etag, lastModified and headers/]],
  [{ id: 1, title: "a", ETag: "1" }, [/none of the keys/]],
  [{ lastModified: 1_700_000_100 }, [/probably in seconds/]],
  [{ lastModified: new Date(1_700_000_100), etag: 1 }, [/probably in seconds/]],
  [{}, []],
  [{ id: 1, etag: undefined }, []],
  [{ lastModified: 1000 }, []],
])("validators that return %o get these warnings: %o", async (result, expected) => {
  const reported = reports();
  const server = await serve(hosts[1], conditional({ validators: () => result }), reply());
  for (const path of ["/a", "/b"]) check(await server.get({}, path), { body: "hello" });
  expect(reported).toEqual(expected.map((each) => expect.stringMatching(each)));
});
