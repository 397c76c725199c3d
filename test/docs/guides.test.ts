import { createHmac } from "node:crypto";
import { Agent } from "node:http";
import { text } from "node:stream/consumers";
import express from "express";
import { cacheControl } from "http-filters";
import { expect, onTestFinished, test } from "vitest";
import { send } from "../support/client.js";
import { blocksOf, runBlock, secret } from "../support/docs.js";
import { listen, reply } from "../support/hosts.js";
import { noStoreListener } from "../support/no-store-listener.js";
import { launchServer } from "../support/programs.js";
import { A, B, check, eventually } from "../support/table.js";

const ALLOW = "access-control-allow-origin";

test("a webhook's handler runs only on a body with the right signature", async () => {
  const server = await runBlock("docs/request-bodies.md", "Check a webhook's signature");
  const signature = `sha256=${createHmac("sha256", secret).update("{}").digest("hex")}`;
  const post = (body, headers) => server.send({ method: "POST", path: "/hooks", body, headers });
  check(await post("{}", { "x-signature": signature }), { body: "hello" });
  check(await post("[]", { "x-signature": signature }), { status: 401 });
  check(await post("{}", { "content-type": "text/plain" }), { status: 401 });
  check(await post(undefined, {}), { status: 401 });
});

test("an upload past the size gets 413, with or without a length", async () => {
  const measure = async (req, res) => res.json((await text(req)).length);
  const server = await runBlock("docs/request-bodies.md", "Refuse an upload past a size", measure);
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  for (const headers of [{}, { "transfer-encoding": "chunked" }]) {
    const put = (size) => server.send({ method: "PUT", body: "a".repeat(size), headers, agent });
    check(await put(2 ** 20), { body: "1048576" });
    check(await put(2 ** 20 + 1), { status: 413 });
  }
});

test("only the allowed hosts are served", async () => {
  const server = await runBlock("docs/custom-filters.md", "Allowed hosts");
  check(await server.get({ host: "WWW.example.com:8080" }), { body: "hello" });
  check(await server.get({ host: "example.com.evil.test" }), { status: 400 });
  check(await server.get({ host: "10.0.0.1" }), { status: 400 });
  check(await server.get({ host: "10.0.0.1" }, "/health"), { status: 204 });
});

test("a cross-site write is refused, and nothing else is", async () => {
  const server = await runBlock("docs/custom-filters.md", "Refuse cross-site writes");
  const post = (headers) => server.send({ method: "POST", headers });
  check(await post({ origin: B, "sec-fetch-site": "cross-site" }), { status: 403 });
  check(await post({ origin: A }), { [ALLOW]: A });
  check(await post({ origin: server.url }), { body: "hello" });
  check(await server.get({ origin: B }), { body: "hello", [ALLOW]: undefined });
  const callback = (path) => server.send({ method: "POST", path, headers: { origin: B } });
  check(await callback("/auth/callback?state=1"), { body: "hello", [ALLOW]: undefined });
  check(await callback("/auth/callback/../../transfer"), { status: 403 });
});

test("a listener for Authorization beats a later public policy", async () => {
  const later = [cacheControl({ public: true, maxAge: 60, cdn: "max-age=60" }), reply()];
  const server = await listen(express().use(noStoreListener, later));
  const CLOSED = {
    "cache-control": "no-store",
    "cdn-cache-control": undefined,
    expires: undefined,
  };
  check(await server.get({ authorization: "a" }), CLOSED);
  check(await server.get(), { "cache-control": "public, max-age=60" });
});

test("it also overwrites a CDN's stored policy on Express's own 304", async () => {
  const handler = reply("hello", { "CDN-Cache-Control": "max-age=60" });
  const server = await listen(express().use(noStoreListener, handler));
  const response = await server.get({ authorization: "a", "if-none-match": "*" });
  check(response, { status: 304, "cdn-cache-control": "no-store" });
});

test.each([
  ["/account", {}, 200, "private, no-cache"],
  ["/news", {}, 200, "public, max-age=60"],
  ["/news", { "Cache-Control": "no-store" }, 200, "no-store"],
  ["/news", {}, 404, "private, no-cache"],
])("whose policy wins: %s with %o as a %i", async (path, headers, status, policy) => {
  const server = await runBlock(
    "docs/cache-control.md",
    "Give each path its own policy",
    reply("", headers, status),
  );
  check(await server.get({}, path), { status, "cache-control": policy });
});

test.each(["http-filters", ""])(
  "NODE_DEBUG=%s gives the troubleshooting page's lines, or none",
  async (value) => {
    const server = await launchServer(["test/fixtures/troubled-app.js"], { NODE_DEBUG: value });
    const lines = blocksOf("docs/troubleshooting.md", "text").flatMap(({ code }) =>
      code.trim().split("\n"),
    );
    for (const [method, path] of lines.map((line) => line.split(" "))) {
      const origin = method === "GET" ? "http://app.example.com" : A;
      const headers = {
        origin,
        "access-control-request-method": "patch",
        "if-none-match": '"1"',
        authorization: "secret",
      };
      await send(server, { method, path: `${path}?key=secret`, headers });
    }
    await send(server, { path: "/done" });
    await eventually(() => expect(server.output).toContain("All done"));
    expect(lines.filter((line) => server.output.includes(line))).toEqual(value ? lines : []);
    expect(server.output).not.toContain("secret");
  },
);
