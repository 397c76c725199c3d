// The nginx config and the app of docs/proxies.md, as they are printed.

import { mkdtempSync } from "node:fs";
import { Agent } from "node:http";
import { join } from "node:path";
import { connect } from "node:tls";
import express from "express";
import { expect, test, vi } from "vitest";
import { decoded, send } from "../../support/client.js";
import { blocksOf, runBlock } from "../../support/docs.js";
import { folderWith } from "../../support/files.js";
import { needing, reservePort } from "../../support/programs.js";
import { launchNginx } from "../../support/proxies.js";
import { check, eventually } from "../../support/table.js";
import { keyAndCertificate } from "../../support/tls.js";

const PAGE = "docs/proxies.md";
const GZIP = { "accept-encoding": "gzip" };
const TEXT = "Long enough for nginx to compress it.";

needing(["nginx"], (nginx) => {
  const folder = folderWith({ "app.pem": keyAndCertificate() });

  async function start(app = express()) {
    const state = { revision: 1, seen: [], log: [] };
    function handler(req, res) {
      state.seen.push(req.headers);
      if (req.method !== "GET") res.set("ETag", `"${++state.revision}"`);
      if (req.method === "POST") req.session.user = "ann";
      res.type("text").send(TEXT);
    }
    const db = { noteVersion: async () => ({ etag: state.revision }) };
    const origin = await runBlock(PAGE, "Example", undefined, "test", { app, db, handler });
    vi.spyOn(process.stdout, "write").mockImplementation((line) => state.log.push(line));
    const port = await reservePort();
    const config = blocksOf(PAGE, "nginx")[0]
      .code.replace("443", `127.0.0.1:${port}`)
      .replaceAll(":3000", `:${origin.port}`)
      .replace("/var/cache/nginx/app", "cache")
      .replace(/\/etc\/ssl\/app\.\w+/g, join(folder, "app.pem"));
    await launchNginx(nginx, mkdtempSync(join(folder, "nginx")), config);
    // The client has an address of its own, so that the log can tell it from nginx.
    const target = {
      host: "127.0.0.1",
      localAddress: "127.0.0.2",
      port,
      rejectUnauthorized: false,
    };
    const agent = Object.assign(new Agent(), { createConnection: () => connect(target) });
    const request = (method, path, headers) => send({ port }, { method, path, headers, agent });
    await eventually(() => request("GET", "/"));
    return { ...state, request };
  }

  test("a secure session starts, and the log has the client's own address", async () => {
    const { request, log } = await start();
    const response = await request("POST", "/notes/1", { "x-forwarded-for": "203.0.113.7" });
    expect(response.cookies).toEqual([expect.stringMatching(/; Secure/)]);
    await eventually(() => expect(log.at(-1)).toMatch(/^127\.0\.0\.2 .*POST/));
  });

  test("without trust proxy, neither is so", async () => {
    const app = express();
    const { request, log } = await start(app);
    app.set("trust proxy", false);
    check(await request("POST", "/notes/1"), { cookies: [] });
    await eventually(() => expect(log.at(-1)).toMatch(/^127\.0\.0\.1 .*POST/));
  });

  test("a note is revalidated without its handler, and saved once with its weakened tag", async () => {
    const { request, seen } = await start();
    const note = await request("GET", "/notes/1", GZIP);
    const { etag } = note.headers;
    expect([etag, decoded(note)]).toEqual(['W/"1"', TEXT]);
    check(await request("GET", "/notes/1", { ...GZIP, "if-none-match": etag }), { status: 304 });
    expect(seen).toHaveLength(1);
    check(await request("PUT", "/notes/1", { "if-match": etag }), { status: 200 });
    check(await request("PUT", "/notes/1", { "if-match": etag }), { status: 412 });
  });

  test("the news is made once for each host, and its handler sees no precondition or range", async () => {
    const { request, seen } = await start();
    await request("GET", "/news", { host: "a.test", "if-none-match": '"0"', range: "bytes=1-" });
    for (const host of ["a.test", "b.test"])
      check(await request("GET", "/news", { host }), { body: TEXT });
    expect(seen.map((headers) => [headers.host, headers["if-none-match"], headers.range])).toEqual([
      ["a.test", undefined, undefined],
      ["b.test", undefined, undefined],
    ]);
  });
});
