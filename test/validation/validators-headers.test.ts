import { cacheControl, conditional, contentCache, cors } from "http-filters";
import { describe, expect, test } from "vitest";
import { boom, onHosts, reply } from "../support/hosts.js";
import { A, check, reports, table } from "../support/table.js";
import { mayWarn } from "../support/warnings.js";

mayWarn(/the response to a write has Express's hash/);

const HOLDS = { "if-none-match": '"v1"' };
const OWN = { Vary: "X-Api-Key", "Cache-Control": "private, no-cache" };
const app = () => [cors({ origin: A }), cacheControl({ public: true, maxAge: "1h" })];

describe.each([conditional, contentCache])("%o", (factory) => {
  const knowing = (headers) => factory({ validators: () => ({ etag: "v1", headers }) });
  const AS_GIVEN = {
    vary: "X-Api-Key, Origin",
    "cache-control": "private, no-cache",
    expires: undefined,
  };

  onHosts((start) => {
    test("the answer's headers go on the 304, the 200 and a hit", async () => {
      const reported = reports();
      const server = await start(...app(), knowing(OWN), reply("hello", OWN));
      for (const headers of [HOLDS, {}, {}, HOLDS])
        check(await server.get(headers), { status: headers === HOLDS ? 304 : 200, ...AS_GIVEN });
      expect(reported).toEqual([]);
    });

    test.each([
      ["Vary", { vary: "X-Api-Key, Origin", "cache-control": "public, max-age=3600" }],
      [
        "Cache-Control",
        { vary: "Origin", "cache-control": "private, no-cache", expires: undefined },
      ],
    ])("a %s that the handler would contradict is the handler's", async (name, expected) => {
      const reported = reports();
      const server = await start(...app(), knowing(), reply("hello", { [name]: OWN[name] }));
      await server.get();
      for (const _round of [1, 2]) check(await server.get(HOLDS), { status: 304, ...expected });
      expect(reported).toEqual([]);
    });

    test("a handler that agrees with the app changes nothing", async () => {
      const reported = reports();
      const agreed = { Vary: "Origin", "Cache-Control": "public, max-age=3600" };
      const server = await start(...app(), knowing(), reply("hello", agreed));
      await server.get();
      check(await server.get(HOLDS), { status: 304, vary: "Origin", "cache-control": /^public/ });
      expect(reported).toEqual([]);
    });
  });

  const YEAR = { "Cache-Control": "public, max-age=31536000", "X-A": "1" };
  const NONE = { "cache-control": undefined, "x-a": undefined };
  table([
    ["not on an error", { use: knowing(YEAR), handler: boom }, { status: 500, ...NONE }],
    ["not on a write", { use: knowing(YEAR), method: "PUT" }, NONE],
    [
      "private beside a cookie",
      { use: knowing(YEAR), handler: reply("", { "Set-Cookie": "a=1" }) },
      { "cache-control": "private, max-age=31536000" },
    ],
    ["a line break", { use: knowing({ A: "1\r\nB: 1" }) }, { status: 500, b: undefined }],
    ["a Map", { use: knowing(new Map()) }, { status: 500, body: /plain object/ }],
    ["an ETag", { use: knowing({ ETag: '"a"' }) }, { status: 500, body: /goes in etag/ }],
  ]);
});
