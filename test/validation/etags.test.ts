import { utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import compression from "compression";
import { conditional, contentCache, ranges, sendRanges } from "http-filters";
import { describe, test } from "vitest";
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
    [
      "no suffix ahead of compression",
      put([conditional(), compression()], '"a", "v1-br"'),
      { body: '"a", "v1"' },
    ],
    ["no suffix with validators", put(knowing("v1"), '"v1-gzip"'), { body: '"v1"' }],
    [
      "its own suffix, with no compression",
      put(conditional(), '"own-gzip"'),
      { body: '"own-gzip"' },
    ],
    [
      "its own suffix, if validators returned that tag",
      put([compression(), knowing("x-br")], '"x-br"'),
      { body: '"x-br"' },
    ],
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
    "a write's bare tag goes out as it was written",
    { use: conditional(), method: "PUT", handler: reply("", { ETag: 2 }) },
    { etag: "2" },
  ],
  ...["7", '"7"', '"6", 7'].flatMap((tag) => [
    [
      `${tag} matches a handler's bare tag`,
      { use: conditional(), handler: reply("a", { ETag: 7 }), headers: { "if-none-match": tag } },
      { status: 304, etag: "7" },
    ],
    [`and ${tag} one from validators`, put(knowing(7), tag), { body: tag }],
  ]),
  ["another bare tag does not", put(knowing(7), "77"), { status: 412 }],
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
    check(await server.send({ method: "PUT", headers: { "if-match": etag } }), {
      body: '"upstream-gzip"',
      etag,
    });
    check(await server.get({ "if-none-match": etag }), { status: 304, etag });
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
  /** An app that compares tags as text. */
  const storing = (tag) =>
    start(compression({ threshold: 0 }), conditional(), (req, res) => {
      if (req.method === "GET")
        return reply("a", { ETag: tag, "Content-Type": "text/plain" })(req, res);
      reply("", {}, req.headers["if-match"] === tag ? 204 : 412)(req, res);
    });

  test.each(['"7"', '"7-gzip"', '"7-identity"', 'W/"7-gzip"', "7", "7-gzip"])(
    "the tag %s comes back as it was written, on an instance that never sent it",
    async (tag) => {
      const [first, second] = [await storing(tag), await storing(tag)];
      for (const coding of ["identity", "gzip"]) {
        const { etag } = (await first.get({ "accept-encoding": coding })).headers;
        check(await second.send({ method: "PUT", headers: { "if-match": etag } }), { status: 204 });
      }
    },
  );
}, http1Hosts);
