// Requests as browsers send them to resume, and tags that we respell.

import { utimesSync } from "node:fs";
import { join } from "node:path";
import { createGzip } from "node:zlib";
import compression from "compression";
import express from "express";
import { conditional, filter, ranges, sendRanges } from "http-filters";
import { describe, expect, test } from "vitest";
import { decoded } from "../support/client.js";
import { anotherCopy } from "../support/copies.js";
import { folderWith } from "../support/files.js";
import { expressHosts, http1Hosts, onHosts, reply } from "../support/hosts.js";
import { check, reports, table } from "../support/table.js";

const TEXT = "0123456789".repeat(300);
const folder = folderWith({ "a.txt": TEXT, "a.apk": TEXT, "built.txt": TEXT });
utimesSync(join(folder, "built.txt"), 315_532_800, 315_532_800);
const [PLAIN, GZIP] = ["identity", "gzip"].map((coding) => ({ "accept-encoding": coding }));
const MOZILLA = { "user-agent": "Mozilla/5.0" };
const PART = { status: 206, body: TEXT.slice(5) };
const zipping = filter(async (req, next) => {
  const result = await next();
  if (req.headers.zip) result.pipeThrough(createGzip()).headers.set("Content-Encoding", "gzip");
});

describe.each([conditional, ranges])("a file server's weak tag, behind %o", (factory) => {
  onHosts((start) => {
    test.each([
      ["resumes", [], [], "/a.txt", {}, true],
      ["resumes for a client that takes gzip, if nothing compresses", [], [], "/a.txt", GZIP, true],
      ["starts over if the file's time is fixed", [], [], "/built.txt", PLAIN, false],
      [
        "starts over if the client may hold it compressed",
        [compression()],
        [],
        "/a.txt",
        GZIP,
        false,
      ],
      [
        "starts over whatever the client's User-Agent",
        [compression()],
        [],
        "/a.txt",
        { ...GZIP, ...MOZILLA },
        false,
      ],
      [
        "starts over if a later compression may have compressed it",
        [],
        [compression()],
        "/a.txt",
        GZIP,
        false,
      ],
      ["starts over if a filter may have compressed it", [zipping], [], "/a.txt", GZIP, false],
      [
        "resumes behind compression for a client that asks for plain bytes",
        [compression()],
        [],
        "/a.txt",
        PLAIN,
        true,
      ],
      ["resumes for such a client whatever the type", [compression()], [], "/a.apk", PLAIN, true],
    ])("%s", async (_name, before, after, path, client, resumes) => {
      const server = await start(...before, factory(), ...after, express.static(folder));
      const { etag, "last-modified": date } = (await server.get({}, path)).headers;
      const ask = (headers) => server.get({ ...client, range: "bytes=5-", ...headers }, path);
      const expectWhole = (response) =>
        expect([response.status, decoded(response)]).toEqual([200, TEXT]);
      if (resumes) check(await ask({ "if-range": etag }), PART);
      else expectWhole(await ask({ "if-range": etag }));
      const likeFirefox = { "if-match": etag, "if-unmodified-since": date };
      // Firefox holds plain bytes although it accepts gzip.
      check(await ask(likeFirefox), path === "/built.txt" ? { status: 412 } : PART);
      expectWhole(await ask({ "if-range": 'W/"other"' }));
    });
  }, http1Hosts);
});

const weak = (use, request) => ({ use, handler: reply(TEXT, { ETag: 'W/"a"' }), ...request });
const RANGE = { range: "bytes=5-", "if-match": 'W/"a"' };
const known = conditional({ validators: () => ({ etag: 'W/"a"' }) });
table([
  [
    "a weak If-Match with Range gets the whole body from us",
    weak(ranges(), { headers: RANGE }),
    { body: TEXT },
  ],
  ["If-Match: * gets the part", weak(ranges(), { headers: { ...RANGE, "if-match": "*" } }), PART],
  [
    "another version gets 412",
    weak(ranges(), { headers: { ...RANGE, "if-match": 'W/"b"' } }),
    { status: 412 },
  ],
  [
    "a write with a weak If-Match gets 412",
    weak(known, { method: "PUT", headers: RANGE }),
    { status: 412 },
  ],
  [
    "a strong If-Match for a weak ETag gets 412",
    weak(ranges(), { headers: { ...RANGE, "if-match": '"a"' } }),
    { status: 412 },
  ],
  [
    "an If-Range that the app assigns reads back as it was assigned",
    {
      use: conditional(),
      headers: { range: "bytes=5-", "if-range": 'W/"5-0"' },
      handler: (req, res) => res.end(Object.assign(req.headers, { "if-range": '"a"' })["if-range"]),
    },
    { body: '"a"' },
  ],
]);

onHosts(
  (start) => {
    test("Express's hash of a body resumes through ranges()", async () => {
      const server = await start(ranges(), reply(TEXT));
      const { etag } = (await server.get()).headers;
      for (const name of ["if-range", "if-match"])
        check(await server.get({ range: "bytes=5-", [name]: etag }), PART);
    });
  },
  expressHosts.slice(0, 2),
);

onHosts((start) => {
  test.each([
    [MOZILLA, "identity", PART],
    [MOZILLA, "gzip", { status: 200 }],
    [{}, "identity", PART],
  ])("a compressed body's tag, from %o taking %s", async (client, coding, expected) => {
    const server = await start(
      compression(),
      ranges(),
      reply(TEXT, { ETag: '"v1"', "Content-Type": "text/plain" }),
    );
    const headers = {
      ...client,
      "accept-encoding": coding,
      range: "bytes=5-",
      "if-range": '"v1-gzip"',
    };
    check(await server.get(headers), expected);
  });

  test.each([
    ['"v1-br"', PLAIN, PART],
    ["v1", PLAIN, PART],
    ["v1", GZIP, { status: 200 }],
  ])("the handler's tag %s, for a client with %o", async (tag, client, expected) => {
    const handler = reply(TEXT, { ETag: tag, "Content-Type": "text/plain" });
    const server = await start(compression(), ranges(), handler);
    const { etag } = (await server.get(client)).headers;
    check(await server.get({ ...client, range: "bytes=5-", "if-range": etag }), expected);
  });

  test.each(["v", "a b%", "W/v"])(
    "a handler whose tags are bare, as %s1, finds them so",
    async (prefix) => {
      const reported = reports();
      let version = 1;
      const lib = await anotherCopy();
      const server = await start(compression(), lib.conditional(), (req, res) => {
        const holds = req.headers["if-match"] === `${prefix}${version}`;
        if (req.method === "PUT" && !holds) return reply("", {}, 412)(req, res);
        if (req.method === "PUT") version++;
        reply(TEXT, { ETag: `${prefix}${version}`, "Content-Type": "text/plain" })(req, res);
      });
      const save = ({ headers }) =>
        server.send({ method: "PUT", headers: { "if-match": headers.etag } });
      const read = await server.get({ "accept-encoding": "gzip" });
      const first = await save(read);
      expect([first, await save(first), await save(read)].map(({ status }) => status)).toEqual([
        200, 200, 412,
      ]);
      expect(reported).toEqual([]);
    },
  );
}, http1Hosts);

onHosts(
  (start) => {
    test("with only a date from validators, a client that sends only the date skips the handler", async () => {
      let runs = 0;
      const server = await start(
        conditional({ validators: () => ({ lastModified: 0 }) }),
        (_req, res) => res.send(`${++runs}`),
      );
      const { headers } = await server.get();
      check(await server.get({ "if-modified-since": headers["last-modified"] }), { status: 304 });
      expect([headers.etag, runs]).toEqual(['"0"', 1]);
    });

    test("a write that leaves its tag to Express gets a warning", async () => {
      const reported = reports();
      const lib = await anotherCopy();
      const server = await start(
        lib.conditional({ validators: (req) => ({ etag: req.headers.tag }) }),
        (req, res) => res.status(Number(req.url.slice(1))).json({}),
      );
      const put = (path, tag) => server.send({ method: "PUT", path, headers: tag ? { tag } : {} });
      const { etag } = (await put("/400", "v1")).headers;
      await put("/200", undefined);
      await put("/200", etag);
      expect(reported).toEqual([]);
      await put("/200", "v1");
      expect(reported).toEqual([
        expect.stringMatching(/Set ETag to the new version.*\(PUT \/200\)/),
      ]);
    });
  },
  expressHosts.slice(0, 2),
);

describe("If-Match from a client that holds a gzip download", () => {
  const tagging = (_req, res, next) => next(void res.setHeader("ETag", '"v1"'));
  const text = reply(TEXT, { "Content-Type": "text/plain" });
  const file = (req, res) =>
    sendRanges(req, res.setHeader("Content-Type", "text/plain"), join(folder, "a.txt"));
  onHosts((start) => {
    test.each([
      ["ranges()", [compression(), ranges(), tagging, text], 200],
      ["sendRanges", [compression(), tagging, file], 200],
      ["a file server", [compression(), conditional(), tagging, express.static(folder)], 412],
      [
        "one behind compression",
        [conditional(), compression(), tagging, express.static(folder)],
        412,
      ],
    ])("gets no plain part from %s", async (_name, list, status) => {
      const server = await start(...list);
      const { etag } = (await server.get(GZIP, "/a.txt")).headers;
      const resume = (tag) => server.get({ ...GZIP, range: "bytes=5-", "if-match": tag }, "/a.txt");
      expect(etag).toBe('"v1-gzip"');
      check(await resume(etag), { status });
      check(await resume('"v1"'), PART);
    });
  }, http1Hosts);
});
