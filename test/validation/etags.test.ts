import { utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import compression from "compression";
import { conditional, contentCache, ranges, sendRanges } from "http-filters";
import { describe, expect, test } from "vitest";
import { folderWith } from "../support/files.js";
import { http1Hosts, onHosts, reply } from "../support/hosts.js";
import { check, table } from "../support/table.js";

const folder = folderWith();
const echo = (name) => (req, res) => res.end(req.headers[name]);
const put = (use, tag) => ({
  use,
  method: "PUT",
  headers: { "if-match": tag },
  handler: echo("if-match"),
});
const knowing = (etag, options = {}, factory = conditional) =>
  factory({ validators: () => ({ etag }), ...options });
const EURO = Buffer.from('"€"').toString("latin1");

describe("what the app sees", () => {
  table([
    [
      "no suffix behind compression",
      put([compression(), conditional()], '"v1-gzip"'),
      { body: '"v1"' },
    ],
    ["nor ahead of it", put([conditional(), compression()], '"a", "v1-br"'), { body: '"a", "v1"' }],
    ["nor with validators", put(knowing("v1"), '"v1-gzip"'), { body: '"v1"' }],
    [
      "its own suffix, with no compression",
      put(conditional(), '"own-gzip"'),
      { body: '"own-gzip"' },
    ],
    ["or from validators", put([compression(), knowing("x-br")], '"x-br"'), { body: '"x-br"' }],
    [
      "the suffix of a coding that the client no longer takes",
      {
        use: [compression(), conditional()],
        headers: { "if-none-match": '"v1-gzip"' },
        handler: echo("if-none-match"),
      },
      { body: '"v1-gzip"' },
    ],
  ]);
});

describe.each([conditional, contentCache])("weakIfMatch on %o", (factory) => {
  const lenient = knowing("v1", { weakIfMatch: true }, factory);
  table([
    ["off", put(knowing("v1", {}, factory), 'W/"v1"'), { status: 412 }],
    ["on", put(lenient, 'W/"v1"'), { body: '"v1"' }],
    ["with a suffix", put(lenient, 'W/"v1-gzip"'), { body: '"v1"' }],
    ["another version", put(lenient, 'W/"v0"'), { status: 412 }],
    ["a read beside ranges()", { use: [ranges(), lenient], headers: { "if-match": 'W/"v1"' } }, {}],
  ]);
});

table([
  [
    "Apache's suffix on a weak tag",
    {
      use: conditional(),
      handler: reply("a", { ETag: 'W/"x"' }),
      headers: { "if-none-match": 'W/"x-gzip"', "accept-encoding": "gzip" },
    },
    { status: 304, etag: 'W/"x"' },
  ],
  [
    "a write's bare tag is quoted",
    { use: conditional(), method: "PUT", handler: reply("", { ETag: 2 }) },
    { etag: '"2"' },
  ],
]);

onHosts((start) => {
  test("a tag in UTF-8 is sent and matched as it is", async () => {
    for (const use of [conditional(), knowing(EURO)]) {
      const server = await start(use, (_req, res) =>
        res.setHeader("ETag", EURO).end(Buffer.from("a")),
      );
      check(await server.get(), { etag: EURO });
      check(await server.get({ "if-none-match": EURO }), { status: 304 });
    }
  });

  test("an app's own tag that ends as ours do comes back whole", async () => {
    const server = await start(compression(), conditional(), (req, res) =>
      reply(req.headers["if-match"] ?? "", { ETag: '"upstream-gzip"' })(req, res),
    );
    const { etag } = (await server.get()).headers;
    check(await server.send({ method: "PUT", headers: { "if-match": etag } }), { body: etag });
  });
}, http1Hosts);

onHosts((start) => {
  test.each([0, 1, 315_532_800, 499_162_500, 1_540_000_000])(
    "two versions of a file whose time is fixed at %i are never spliced",
    async (time) => {
      const path = join(folder, "built.txt");
      const build = (text) => utimesSync(path, time, time, writeFileSync(path, text));
      const server = await start((req, res) => sendRanges(req, res, path));
      const resume = (validator) => server.get({ range: "bytes=2-", "if-range": validator });
      build("aaaa");
      const { etag } = (await server.get()).headers;
      check(await resume(etag), { status: 206, body: "aa", "last-modified": undefined });
      build("bbbb");
      check(await resume(etag), { body: "bbbb" });
      check(await resume(new Date(time * 1000).toUTCString()), { body: "bbbb" });
      check(await server.get({ "if-none-match": etag }), { body: "bbbb" });
    },
  );
});

onHosts((start) => {
  /** An app that compares tags as text. `tags` holds each path's. */
  const storing = (tags) =>
    start(compression(), conditional(), (req, res) => {
      const tag = tags[req.url] ?? tags.other;
      if (req.method === "GET") return reply("", { ETag: tag })(req, res);
      reply("", {}, req.headers["if-match"] === tag ? 204 : 412)(req, res);
    });
  const write = async (server, path) => {
    const headers = { host: "a.test", "if-match": '"7-gzip"' };
    return (await server.send({ method: "PUT", path, headers })).status;
  };
  const read = (server, path) => server.get({ host: "a.test" }, path);

  test("a tag that ends as ours do counts only for its own resource, in its own app", async () => {
    const tags = { "/a": '"7-gzip"', "/b": '"7"' };
    const [server, other] = [await storing(tags), await storing({ "/a": '"7"' })];
    await read(server, "/a");
    expect([await write(server, "/a"), await write(server, "/b")]).toEqual([204, 204]);
    expect(await write(other, "/a")).toBe(204);
    tags["/a"] = '"7"';
    await read(server, "/a");
    expect(await write(server, "/a")).toBe(204);
  });
}, http1Hosts);
