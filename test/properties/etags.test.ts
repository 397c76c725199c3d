import { utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import compression from "compression";
import express from "express";
import fc from "fast-check";
import {
  cacheControl,
  conditional,
  contentCache,
  cors,
  filter,
  ranges,
  sendRanges,
  timing,
} from "http-filters";
import { createProxyMiddleware } from "http-proxy-middleware";
import { expect, test } from "vitest";
import { decoded } from "../support/client.js";
import { folderWith } from "../support/files.js";
import { listen } from "../support/hosts.js";
import { checkCoverage, holds, runsOf, textOf } from "../support/seeded.js";
import { mapping } from "../support/streams.js";
import { A, reports } from "../support/table.js";
import { mayWarn } from "../support/warnings.js";

mayWarn(/a handler sets its own vary/);

const file = join(folderWith(), "a.txt");
const textAt = (version) => `Version ${version} of the text. `.repeat(200);

test("a tag does the right thing in every precondition", async () => {
  const state = { version: 0, app: undefined };
  const edit = () => {
    writeFileSync(file, textAt(++state.version));
    utimesSync(file, 1.7e9 + state.version, 1.7e9 + state.version);
  };
  const tag = () => `"v${state.version}"`;
  // An app that knows nothing of us, and compares tags as text.
  const own = (req, res) => {
    const match = req.headers["if-match"];
    if (match !== undefined && match !== tag()) return res.sendStatus(412);
    res.type("text").set("ETag", tag()).send(textAt(state.version));
  };
  const tagged = (req, res) =>
    req.method === "PUT" ? own(req, res) : res.set("ETag", tag()).sendFile(file);
  const upstream = await listen(express().use(tagged));
  const validators = () => ({ etag: tag() });
  const HANDLERS = {
    own,
    "sendFile with a tag": tagged,
    sendFile: (req, res) => (req.method === "PUT" ? own(req, res) : res.sendFile(file)),
    sendRanges: (req, res) =>
      req.method === "PUT"
        ? own(req, res)
        : sendRanges(req, res.type("text").set("ETag", tag()), file),
    proxy: createProxyMiddleware({ target: upstream.url }),
  };
  const FILTERS = {
    conditional: () => [conditional()],
    buffering: () => [ranges(), conditional({ maxBuffer: 1e6 })],
    validators: () => [ranges(), conditional({ validators })],
    cache: () => [ranges(), contentCache({ validators, keepHeaders: [] })],
  };
  const server = await listen((req, res) => state.app(req, res));
  const key = (choices) => fc.constantFrom(...Object.keys(choices));
  const coding = fc.constantFrom("identity", "gzip", "br", "deflate");
  const statuses = new Set();

  const runs = runsOf(250);
  await holds(
    [key(HANDLERS), key(FILTERS), fc.boolean(), coding, coding, fc.boolean()],
    async (handler, filters, compressesFirst, then, now, changed) => {
      const ours = FILTERS[filters]();
      const list = compressesFirst ? [compression(), ...ours] : [...ours, compression()];
      state.app = express().set("env", "test").use(list, HANDLERS[handler]);
      edit();
      const first = await server.get({ "accept-encoding": then });
      const { etag } = first.headers;
      const strong = !etag.startsWith("W/");
      if (changed) edit();
      const ask = async (headers, method = "GET") => {
        const response = await server.send({
          method,
          headers: { "accept-encoding": now, ...headers },
        });
        statuses.add(response.status);
        if (response.status === 200) expect(decoded(response)).toBe(textAt(state.version));
        return response;
      };

      const again = await ask({ "if-none-match": etag });
      const usable = !strong || then === "identity" || then === now;
      expect(again.status).toBe(!changed && usable ? 304 : 200);
      if (again.status === 304) expect(again.headers.etag).toBe(etag);

      for (const method of ["GET", "PUT"])
        expect((await ask({ "if-match": etag }, method)).status).toBe(
          !changed && strong ? 200 : 412,
        );

      const rest = await ask({ range: "bytes=10-", "if-range": etag });
      if (!changed && strong && then === "identity" && now === "identity" && handler !== "own")
        expect(rest.status).toBe(206);
      if (rest.status === 200) return;
      // A client that resumes with `identity` has saved its download uncompressed.
      const [saved, savedTag] =
        now === "identity"
          ? [Buffer.from(decoded(first)), etag.replace(`-${then}"`, '"')]
          : [first.bytes, etag];
      expect([rest.status, changed, rest.headers.etag]).toEqual([206, false, savedTag]);
      expect(rest.bytes.equals(saved.subarray(10))).toBe(true);
    },
    runs,
  );
  checkCoverage(runs, () => expect([...statuses].sort()).toEqual([200, 206, 304, 412]));
});

test("no header from a handler or an upstream makes a filter throw", async () => {
  const reported = reports();
  const state = { fields: {} };
  const setting = (_req, res) => res.writeHead(200, state.fields).end(Buffer.from("hello"));
  const upstream = await listen(setting);
  const transforming = filter(async (_req, next) => {
    (await next()).pipeThrough(mapping((chunk) => chunk)).headers.set("Content-Encoding", "x");
  });
  const stacks = [
    [],
    [transforming],
    [contentCache({ validators: () => ({ etag: "v1" }), keepHeaders: [] })],
  ];
  const servers = [];
  for (const handler of [setting, createProxyMiddleware({ target: upstream.url })]) {
    for (const inner of stacks) {
      const outer = [
        timing({ log: false, serverTiming: true }),
        cors({ origin: A }),
        cacheControl({ maxAge: 5, vary: "Accept" }),
      ];
      servers.push(await listen(express().use(outer, ranges(), conditional(), inner, handler)));
    }
  }
  const names = fc.constantFrom(
    ..."ETag Vary Last-Modified Date Expires Cache-Control Cache-Status Content-Type Content-Disposition Content-Encoding Content-Range Accept-Ranges Link Server-Timing Set-Cookie".split(
      " ",
    ),
  );
  const line = textOf(
    [
      '"',
      "W/",
      "\xe2\x82\xac",
      "\xff",
      "a",
      " ",
      "\t",
      ",",
      ";",
      "=",
      "*",
      "%",
      "-gzip",
      "+275760-09-13",
    ],
    4,
  );
  const asking = fc.constantFrom({}, { "if-none-match": '"a"' }, { range: "bytes=0-0,2-2" });
  let path = 0;
  await holds(
    [
      fc.constantFrom(...servers),
      fc.dictionary(names, fc.oneof(line, fc.tuple(line, line)), { maxKeys: 4 }),
      asking,
    ],
    async (server, fields, headers) => {
      state.fields = fields;
      path++;
      for (const _round of [1, 2])
        expect((await server.get(headers, `/${path}`)).status).toBeLessThan(400);
    },
    runsOf(200),
  );
  expect(reported).toEqual([]);
});
