// During a deploy, this release and the one before it share a store.

import express from "express";
import * as current from "http-filters";
import { Redis } from "ioredis";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { buildRelease } from "../../support/checkouts.js";
import { folderWith } from "../../support/files.js";
import { listen } from "../../support/hosts.js";
import { needing, reservePort } from "../../support/programs.js";
import { launchRedis } from "../../support/redis.js";
import { check, eventually } from "../../support/table.js";

const RELEASE_0_2 = "71215e5";
const folder = folderWith();
const [HIT, MISS] = [/hit/, /miss/].map((each) => ({ "cache-status": each }));
const CC = "cache-control";

function appOf(lib, client) {
  const store = lib.redisStore(client);
  const cache = (options, headersOf = (_req) => undefined) =>
    lib.contentCache({
      validators: (req) => ({ etag: req.baseUrl, headers: headersOf(req) }),
      store,
      storeTimeoutMs: 5000,
      ...options,
    });
  // The release has no cache without validators, so at that URL it has one with them.
  const timed =
    lib === current ? lib.contentCache({ ttl: 60, store, storeTimeoutMs: 5000 }) : cache();
  return express()
    .use("/timed", timed, (_req, res) => res.send(lib === current ? "new" : "old"))
    .use("/plain", cache(), (req, res) =>
      res.vary("Accept-Language").send(req.get("accept-language")),
    )
    .use("/page", cache(), lib.cacheControl("public, max-age=60"), (_req, res) =>
      res.send("a page"),
    )
    .use("/files", cache({ scope: "global" }), (req, res) => res.attachment(req.path).end("same"))
    .use(
      "/bytes",
      cache({ scope: "global" }, (req) => ({ "Content-Type": `image${req.path}` })),
      (_req, res) => res.end("same"),
    );
}

needing(["redis-server"], (command) => {
  const libs = { current, release: undefined };
  beforeAll(async () => {
    libs.release = await import(await buildRelease(RELEASE_0_2, folder));
  }, 300_000);

  /** Gives a `get` for the release, and one for this code. */
  async function start() {
    const port = await reservePort();
    await launchRedis(command, port);
    // On one connection, a read comes after any write that was sent before it.
    const client = new Redis({ host: "127.0.0.1", port });
    onTestFinished(() => client.disconnect());
    await eventually(() => expect(client.status).toBe("ready"));
    const servers = await Promise.all(
      [libs.release, libs.current].map((lib) => listen(appOf(lib, client))),
    );
    return servers.map(
      (server) =>
        (path, headers = {}) =>
          server.get({ host: "a.test", ...headers }, path),
    );
  }

  test("each opens the other's entries, with their variants and policies", async () => {
    const both = await start();
    for (const [at, [writer, reader]] of [both, both.toReversed()].entries()) {
      for (const language of ["en", "fr"]) {
        const ask = (get) => get(`/plain/${at}`, { "accept-language": language });
        check(await ask(writer), MISS);
        check(await ask(reader), { ...HIT, body: language, vary: "Accept-Language" });
      }
      check(await writer(`/page/${at}`), MISS);
      check(await reader(`/page/${at}`), { ...HIT, body: "a page", [CC]: "public, max-age=60" });
    }
  });

  test("the release never finds an entry that has a lifetime", async () => {
    const [old, now] = await start();
    for (const expected of [MISS, HIT]) {
      check(await now("/timed"), { ...expected, body: "new" });
      check(await old("/timed"), { ...expected, body: "old" });
    }
  });

  test("an old entry that shows a mended fault is a miss", async () => {
    const [old, now] = await start();
    await old("/page", { "sec-fetch-dest": "image" });
    check(await now("/page"), { ...MISS, [CC]: "public, max-age=60" });
    await old("/files/ann.txt");
    check(await now("/files/bob.txt"), { ...MISS, "content-disposition": /bob/ });
    await old("/bytes/png");
    check(await now("/bytes/gif"), { ...MISS, "content-type": "image/gif" });
  });

  test("the release gives no request a new entry that is another's", async () => {
    const [old, now] = await start();
    await now("/page", { "sec-fetch-dest": "image" });
    check(await old("/page"), { ...MISS, [CC]: "public, max-age=60" });
    await now("/files/ann.txt");
    check(await old("/files/bob.txt"), { ...MISS, "content-disposition": /bob/ });
    check(await now("/files/ann.txt"), { ...HIT, "content-disposition": /ann/ });
    await now("/bytes/png");
    check(await old("/bytes/gif"), { ...MISS, "content-type": "image/gif" });
  });
});
