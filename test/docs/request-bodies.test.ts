// The recipes of docs/request-bodies.md, as they are printed.

import { createHmac } from "node:crypto";
import { once } from "node:events";
import { Agent, request } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import zlib from "node:zlib";
import express from "express";
import { filter } from "http-filters";
import { createProxyMiddleware, fixRequestBody } from "http-proxy-middleware";
import { describe, expect, onTestFinished, test } from "vitest";
import { runBlock, secret } from "../support/docs.js";
import { listen } from "../support/hosts.js";
import { upperCase } from "../support/streams.js";
import { check } from "../support/table.js";

const recipe = (heading, globals, last = []) =>
  runBlock("docs/request-bodies.md", heading, last.length ? last : undefined, "test", globals);
const sign = (bytes) => `sha256=${createHmac("sha256", secret).update(bytes).digest("hex")}`;
const JSON_TYPE = { "content-type": "application/json" };

describe("the webhook", () => {
  /** `deliver` sends the bytes, and the request's end a moment later. */
  async function start() {
    const handled = [];
    const handler = (req, res) => res.json(handled.push({ ...req.body }));
    const { port } = await recipe("Check a webhook's signature", { handler });
    const agent = new Agent({ keepAlive: true });
    onTestFinished(() => agent.destroy());
    async function deliver(bytes, headers, delay = 0) {
      const target = { host: "127.0.0.1", port, method: "POST", path: "/hooks", headers, agent };
      const client = request(target);
      const answer = once(client, "response");
      client.flushHeaders();
      client.write(bytes);
      await sleep(delay);
      client.end();
      const [response] = await answer;
      await text(response);
      return response.statusCode;
    }
    return { handled, deliver };
  }

  const CODINGS = {
    identity: Buffer.from,
    gzip: zlib.gzipSync,
    deflate: zlib.deflateSync,
    br: zlib.brotliCompressSync,
  };
  const TYPES = [
    ["application/json", '{"paid":"yes"}'],
    ["application/x-www-form-urlencoded", "paid=yes"],
    ["text/plain", '{"paid":"yes"}'],
    [undefined, '{"paid":"yes"}'],
  ];

  describe.each(Object.entries(CODINGS))("under the coding %s", (coding, encode) => {
    test.each(TYPES)("%s reaches the handler only if it is signed", async (type, content) => {
      const { handled, deliver } = await start();
      const body = encode(content);
      const headers = { "content-encoding": coding, ...(type && { "content-type": type }) };
      const signed = { ...headers, "x-signature": sign(body) };
      for (const delay of [0, 25]) {
        expect(await deliver(body, headers, delay)).toBe(401);
        for (const trailing of [Buffer.alloc(1), body]) {
          const longer = Buffer.concat([body, trailing]);
          expect(await deliver(longer, signed, delay)).toBe(401);
        }
      }
      expect(handled).toEqual([]);
      expect(await deliver(body, signed, 25)).toBe(200);
      expect(await deliver(body, { ...signed, "content-length": body.length })).toBe(200);
      expect(handled).toEqual([{ paid: "yes" }, { paid: "yes" }]);
    });

    test.each([{}, { "content-length": 0 }])("an empty body with %o is checked", async (more) => {
      const { handled, deliver } = await start();
      expect(await deliver("", { ...JSON_TYPE, "content-encoding": coding, ...more })).toBe(401);
      expect(handled).toEqual([]);
    });
  });

  test("an empty body that is signed is handled", async () => {
    const { handled, deliver } = await start();
    expect(await deliver("", { "x-signature": sign("") })).toBe(200);
    expect(handled).toEqual([{}]);
  });

  test.each([
    { "content-encoding": "compress" },
    { "content-encoding": "gzip, gzip" },
    { "content-type": "application/json; charset=koi8-r" },
  ])("a body that the parser cannot read, with %o, is refused", async (headers) => {
    const { handled, deliver } = await start();
    expect(await deliver("{}", headers, 25)).toBe(401);
    expect(await deliver("{}", { ...headers, "x-signature": sign("{}") }, 25)).toBe(415);
    expect(handled).toEqual([]);
  });

  test("it holds no more than its limit", async () => {
    const { handled, deliver } = await start();
    for (const [size, status] of [
      [2 ** 20, 200],
      [2 ** 20 + 1, 413],
    ]) {
      const body = "{}".padEnd(size);
      expect(await deliver(body, { ...JSON_TYPE, "x-signature": sign(body) })).toBe(status);
    }
    expect(handled).toHaveLength(1);
  });
});

describe("before a parser and a proxy", () => {
  const echoing = () => listen(async (req, res) => res.end(await text(req)));
  const post = (server, headers) => server.send({ method: "POST", body: '{"a":1}', headers });

  test("the upload limit leaves a request that has a length as it is", async () => {
    const target = (await echoing()).url;
    const proxy = createProxyMiddleware({ target, on: { proxyReq: fixRequestBody } });
    const server = await recipe("Refuse an upload past a size", {}, [express.json(), proxy]);
    check(await post(server, JSON_TYPE), { body: '{"a":1}' });
  });

  test.each([
    JSON_TYPE,
    { ...JSON_TYPE, "transfer-encoding": "chunked" },
    { "content-type": "text/plain" },
  ])("a transformed body with %o reaches the upstream", async (headers) => {
    const app = express().use(filter((_req, next) => next({ transform: upperCase() })));
    const upstream = (await echoing()).url;
    const server = await recipe("A proxy after a parser", { app, upstream });
    check(await post(server, headers), { body: '{"A":1}' });
  });
});
