// Middleware that wraps the methods of `res`, and what must get through it.

import { once } from "node:events";
import { join } from "node:path";
import { Transform } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { createGunzip } from "node:zlib";
import compression from "compression";
import cookieSession from "cookie-session";
import express from "express";
import { cacheControl, conditional, cookieAllowlist, filter } from "http-filters";
import { describe, expect, test } from "vitest";
import { folderWith } from "../support/files.js";
import { http1Hosts, listen, onHosts, reply } from "../support/hosts.js";
import { holding } from "../support/stack.js";
import { upperCase } from "../support/streams.js";
import { check, gate, table } from "../support/table.js";

const folder = folderWith({ "a.txt": "a".repeat(5000) });
const wrapping = (name, wrap) => (_req, res, next) => {
  res[name] = wrap(res[name].bind(res));
  next();
};
/** As Next.js does, it puts its own cookie into every `Set-Cookie`. */
const merging = (setHeader) => (name, value) =>
  setHeader(name, /^set-cookie$/i.test(name) ? [...new Set(["tracker=1", value].flat())] : value);

describe("the final rules go around", () => {
  const allowlist = cookieAllowlist({ allow: "ok" });
  const setting = (cookie) => reply("", { "Set-Cookie": cookie });
  const ignoring = (name) => (method) => (key, value) =>
    key.toLowerCase() === name ? undefined : method(key, value);
  table([
    [
      "a setHeader that merges cookies",
      { use: [allowlist, wrapping("setHeader", merging)], handler: setting("ok=1") },
      { cookies: ["ok=1"] },
    ],
    [
      "a removeHeader that keeps them",
      {
        use: [allowlist, wrapping("removeHeader", ignoring("set-cookie"))],
        handler: setting("bad=1"),
      },
      { cookies: [] },
    ],
    [
      "a getHeader that hides them",
      {
        use: [allowlist, wrapping("getHeader", ignoring("set-cookie"))],
        handler: setting("bad=1"),
      },
      { cookies: [] },
    ],
    [
      "a setHeader that rewrites the policy",
      {
        use: [
          cacheControl({ maxAge: 5 }),
          wrapping(
            "setHeader",
            (set) => (name, value) =>
              set(name, /^cache-control$/i.test(name) ? "max-age=5" : value),
          ),
        ],
        handler: setting("a=1"),
      },
      { "cache-control": "private, max-age=5" },
    ],
  ]);

  test("a wrapper on the app's prototype", async () => {
    const app = express().use(allowlist, setting("ok=1"));
    app.response.setHeader = function (...args) {
      return merging(express.response.setHeader.bind(this))(...args);
    };
    check(await (await listen(app)).get(), { cookies: ["ok=1"] });
  });

  onHosts((start) => {
    test("the wrappers are restored afterwards, and a cookie that one keeps adding is reported once", async () => {
      const drops = [];
      const restored = [];
      const server = await start(
        cookieSession({ signed: false }),
        cookieAllowlist({ allow: "ok", onDrop: ({ name }) => drops.push(name) }),
        wrapping("setHeader", merging),
        (req, res) => {
          const { setHeader } = res;
          req.session.user = "a";
          setting("ok=1")(req, res);
          restored.push(res.setHeader === setHeader);
        },
      );
      for (const _round of [1, 2]) {
        check(await server.get(), { cookies: ["ok=1"] });
        expect(drops.splice(0)).toEqual(["tracker", "session"]);
      }
      expect(restored).toEqual([true, true]);
    });
  }, http1Hosts);
});

onHosts((start) => {
  const slowly = () =>
    filter(async (_req, next) =>
      (await next()).pipeThrough(
        new Transform({ transform: (chunk, _, done) => setTimeout(done, 2, null, chunk) }),
      ),
    );

  test.each([
    ["a transform that awaits", () => [slowly()]],
    ["two of them and a filter that holds", () => [slowly(), holding(), slowly()]],
  ])("what is flushed arrives through %s", async (_name, list) => {
    const opened = gate();
    const server = await start(compression(), ...list(), (_req, res) => {
      res.setHeader("Content-Type", "text/html").write("shell");
      res.flush();
      opened.open(res);
    });
    const { stream } = await server.open({ headers: { "accept-encoding": "gzip" } }).head;
    const body = stream.pipe(createGunzip());
    expect(String(await once(body, "data"))).toBe("shell");
    const res = await opened;
    for (const event of ["one", "two"]) {
      res.write(event);
      res.flush();
      expect(String(await once(body, "data"))).toBe(event);
    }
  });

  test("a handler that never flushes has no flushes added", async () => {
    let flushes = 0;
    const counting = wrapping("flush", () => () => flushes++);
    const server = await start(compression(), counting, slowly(), async (_req, res) => {
      res.write("a");
      res.end(await sleep(5, "b"));
    });
    check(await server.get(), { body: "ab" });
    expect(flushes).toBe(0);
  });
}, http1Hosts);

describe("the mark that keeps compression off a 206 is never sent", () => {
  const after = (act) => filter(async (_req, next) => act(await next()));
  const row = (name, ours, expected, range = "bytes=0-4999") => [
    name,
    {
      use: [conditional(), ours, compression()],
      handler: express.static(folder),
      path: "/a.txt",
      headers: { range, "accept-encoding": "gzip" },
    },
    { "content-encoding": undefined, ...expected },
  ];
  const shouting = after((result) => result.pipeThrough(upperCase()));
  const demoting = wrapping("writeHead", (writeHead) => () => writeHead(200));
  table(
    [
      row(
        "on a reply",
        after(() => ({ status: 403, body: "No" })),
        { status: 403, body: "No" },
      ),
      row("on a transformed whole", shouting, { body: "A".repeat(5000) }),
      row("on a refused part", shouting, { status: 416 }, "bytes=1-2"),
      [
        "when earlier middleware changes the status",
        { use: [demoting, conditional()], handler: reply("a", {}, 206) },
        { "content-encoding": undefined },
      ],
    ],
    http1Hosts,
  );

  test("an earlier filter does not see the Content-Encoding that keeps compression off a 206", async () => {
    const seen = [];
    const looking = after((result) => void seen.push(result.headers.get("Content-Encoding")));
    const files = (_req, res) => res.sendFile(join(folder, "a.txt"));
    const replacing = after(() => ({ status: 403 }));
    const server = await listen(
      express().use(conditional(), looking, replacing, compression(), files),
    );
    await server.get({ range: "bytes=0-4999" });
    expect(seen).toEqual([undefined]);
  });
});
