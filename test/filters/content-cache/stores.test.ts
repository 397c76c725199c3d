import { readFileSync } from "node:fs";
import http, { Agent } from "node:http";
import { syncBuiltinESMExports } from "node:module";
import { setTimeout as sleep } from "node:timers/promises";
import zlib from "node:zlib";
import { cacheControl, contentCache, cors, memoryStore, ranges, redisStore } from "http-filters";
import Keyv from "keyv";
import Keyv4 from "keyv4";
import { expect, onTestFinished, test, vi } from "vitest";
import { decodeEntry } from "../../../src/filters/content-cache/entry.js";
import { boom, hosts, reply, serve } from "../../support/hosts.js";
import { A, check, refuses, reports, thrownBy } from "../../support/table.js";
import { mayWarn } from "../../support/warnings.js";

mayWarn(/a Keyv on a plain Map/);

// Written by version 1 of the format, for the request below. Never regenerate it.
const FIXTURE = readFileSync(new URL("../../fixtures/entry-v1.bin", import.meta.url));
const KEY = "VfMAMOu0-8EzCNGpNB5NH8xsk3N_QUEE9lBNVsw4hxM";
const REQUEST = {
  path: "/reports/7?full",
  headers: { host: "example.com", "accept-language": "fr" },
};

async function requestWith(bytes) {
  const errors = [];
  const store = { get: (key) => (key === KEY ? bytes : undefined), set() {} };
  const cache = contentCache({
    validators: () => ({ etag: "v1" }),
    store,
    onError: (error) => errors.push(error),
  });
  return { ...(await (await serve(hosts[3], cache, reply())).send(REQUEST)), errors };
}

test("an entry of version 1 is found and served whole", async () => {
  const response = await requestWith(new Uint8Array(FIXTURE));
  check(response, {
    "cache-status": /hit/,
    "content-type": "application/octet-stream",
    "content-language": "fr",
    link: ["</a>; rel=prev", "</b>; rel=next"],
    vary: "Accept-Language",
  });
  expect([...response.bytes]).toEqual([0, 255, 195, 40, 13, 10]);
});

test("an unknown version is a miss and no error", async () => {
  const response = await requestWith(Buffer.concat([Buffer.from([2]), FIXTURE.subarray(1)]));
  expect(response).toMatchObject({ body: "hello", errors: [] });
});

test("any changed byte, any truncation and another key are detected", () => {
  for (let at = 1; at < FIXTURE.length; at++) {
    expect(() => decodeEntry(FIXTURE.with(at, FIXTURE[at] ^ 1), KEY)).toThrow(/corrupt/);
    expect(() => decodeEntry(FIXTURE.subarray(0, at), KEY)).toThrow(/corrupt/);
  }
  expect(() => decodeEntry(FIXTURE, "other")).toThrow(/another key/);
});

test("the memory store stays within maxBytes when offered ten times as much", () => {
  const store = memoryStore({ maxBytes: 1_000_000 });
  const keys = Array.from({ length: 1000 }, (_, at) => `key ${at}`);
  for (const key of keys) store.set(key, Buffer.alloc(10_000), 60);
  store.set("too large", Buffer.alloc(1_000_001), 60);
  const held = [...keys, "too large"].reduce((sum, key) => sum + (store.get(key)?.length ?? 0), 0);
  expect(held).toBeLessThanOrEqual(1_000_000);
  expect(held).toBeGreaterThan(900_000);
  expect(store.get("key 999")).toBeDefined();
});

test("the memory store forgets an entry after its ttl", async () => {
  const store = memoryStore();
  store.set("a", Buffer.alloc(1), 0.005);
  await sleep(20);
  expect(store.get("a")).toBeUndefined();
});

test("redisStore refuses a URL without repeating its password", () => {
  const { message } = thrownBy(() => redisStore("redis://user:secret@127.0.0.1"));
  expect(message).toMatch(/Pass a client/);
  expect(message).not.toContain("secret");
});

refuses(memoryStore, [[{ maxBytes: "lots" }, "maxBytes", /whole number/]]);

// A whole store as release 0.1.0 left it, after these requests. Never regenerate it.
const STORE = JSON.parse(readFileSync(new URL("../../fixtures/store-v1.json", import.meta.url)));

test.each([
  ["/varied", "en", { body: "in en", vary: "Accept-Language, Origin" }],
  ["/varied", "fr", { body: "in fr" }],
  ["/file", "en", { body: "a file", "cache-control": "private, max-age=5" }],
  ["/global", "en", { body: '{"a":1}', "content-type": /json/ }],
])("a stored %s in %s is still a hit", async (path, language, expected) => {
  const store = { get: (key) => STORE[key] && Buffer.from(STORE[key], "base64"), set() {} };
  const scope = path === "/global" ? "global" : "url";
  const server = await serve(
    hosts[1],
    cors({ origin: A }),
    cacheControl({ private: true, maxAge: 5 }),
    ranges(),
    contentCache({ validators: () => ({ etag: "v1" }), store, scope }),
  );
  const response = await server.get({ host: "example.com", "accept-language": language }, path);
  check(response, { "cache-status": /hit/, ...expected });
});

test.each([
  [4, Keyv4],
  [6, Keyv],
])("a Keyv %i keeps an entry for the ttl", async (_version, Store) => {
  const entries = new Map();
  const store = new Store({ store: entries });
  const server = await serve(
    hosts[3],
    contentCache({ validators: () => ({ etag: 1 }), store }),
    reply(),
  );
  await server.get();
  check(await server.get(), { "cache-status": /hit/, body: "hello" });
  const [{ expires }] = [...entries.values()].map((each) =>
    typeof each === "string" ? JSON.parse(each) : each,
  );
  expect(Math.round((expires - Date.now()) / 60_000)).toBe(60);
});

test("with no onError, trouble with the store is warned about once in ten seconds", async () => {
  const reported = reports();
  const cache = contentCache({ validators: () => ({ etag: 1 }), store: { get: boom, set: boom } });
  const server = await serve(hosts[3], cache, reply());
  for (const _round of [1, 2]) check(await server.get(), { body: "hello" });
  expect(reported).toEqual(["contentCache: boom"]);
});

test("a long URL, and one of more than a thousand, each have their own key", async () => {
  const cache = contentCache({ validators: () => ({ etag: 1 }) });
  const server = await serve(hosts[4], cache, (req, res) => res.end(req.url));
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const long = ["a", "b"].map((last) => `/${"a".repeat(600)}${last}`);
  for (const path of [...long, ...Array.from({ length: 1001 }, (_, at) => `/${at}`)])
    check(await server.send({ path, agent }), { body: path, "cache-status": /miss/ });
  for (const path of [...long, "/0"])
    check(await server.get({}, path), { body: path, "cache-status": /hit/ });
});

refuses(
  (options) => redisStore(...options),
  [
    [[null], "client", /Pass a client/],
    [[{}], "client", /Pass a client/],
    [[{ getBuffer() {} }, { prefix: 1 }], "prefix", /string/],
  ],
);

refuses(contentCache, [[{ validators() {}, storeTimeoutMs: 0 }, "storeTimeoutMs", /from 1 to/]]);

test("a hit from memory is sent at once, and is decoded and checked only once", async () => {
  const cache = contentCache({ validators: () => ({ etag: 1 }) });
  const ended = [];
  const watching = (req, res, next) => {
    cache(req, res, next);
    ended.push(res.writableEnded);
  };
  const server = await serve(hosts[4], watching, reply("a", { "Content-Language": "en" }));
  for (const _round of [1, 2]) await server.get();
  const spies = [vi.spyOn(zlib, "crc32"), vi.spyOn(http, "validateHeaderName")];
  syncBuiltinESMExports();
  onTestFinished(() => syncBuiltinESMExports(vi.restoreAllMocks()));
  check(await server.get(), { "cache-status": /hit/, "content-language": "en" });
  expect([ended, ...spies.map((spy) => spy.mock.calls)]).toEqual([[true, true, true], [], []]);
});
