import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { redisStore } from "http-filters";
import { Redis } from "ioredis";
import { createClient, createSentinel } from "redis";
import { createSentinel as createSentinel5 } from "redis5";
import { expect, onTestFinished, test } from "vitest";
import { send } from "../../support/client.js";
import { folderWith } from "../../support/files.js";
import { launch, launchServer, needing, reservePort } from "../../support/programs.js";
import { launchRedis } from "../../support/redis.js";
import { eventually } from "../../support/table.js";

const folder = folderWith();
const EVERY_BYTE = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));

/** Requests a path, checks the body, and says whether it was a hit. */
async function isHit(app, path) {
  const { status, bytes, headers } = await send(app, { path, headers: { host: "example.com" } });
  expect([status, bytes]).toEqual([200, Buffer.concat([EVERY_BYTE, Buffer.from(path)])]);
  return headers["cache-status"].includes("hit");
}

needing(["redis-server"], (command) => {
  const startRedis = (port) => launchRedis(command, port);
  const startApps = (port, env) =>
    Promise.all(
      ["redis", "ioredis"].map((kind) =>
        launchServer(["test/fixtures/redis-app.js", kind, `${port}`], env),
      ),
    );

  test("two processes share binary entries, and replace one that is corrupt", async () => {
    const port = await reservePort();
    await startRedis(port);
    const apps = await startApps(port, { STORE_TIMEOUT_MS: "5000" });
    const admin = new Redis({ host: "127.0.0.1", port });
    onTestFinished(() => admin.disconnect());

    for (const [writer, reader] of [apps, apps.toReversed()]) {
      await admin.flushall();
      expect(await isHit(writer, "/a")).toBe(false);
      await eventually(async () => expect(await admin.keys("test:*")).toHaveLength(1));
      expect(await isHit(reader, "/a")).toBe(true);

      const [key] = await admin.keys("test:*");
      expect(await admin.ttl(key)).toBeGreaterThan(3500);
      const intact = await admin.getBuffer(key);
      await admin.setrange(key, intact.length - 10, "junk");
      expect(await isHit(reader, "/a")).toBe(false);
      await eventually(async () => expect(await admin.getBuffer(key)).toEqual(intact));
    }
  });

  test("each client's store keeps bytes under its prefix", async () => {
    const address = { host: "127.0.0.1", port: await reservePort() };
    await startRedis(address.port);
    const [one, other] = [new Redis(address), await createClient({ socket: address }).connect()];
    for (const [writer, reader] of [
      [one, other],
      [other, one],
    ]) {
      await one.flushall();
      await redisStore(writer).set("a", EVERY_BYTE, 60);
      expect(await redisStore(reader, { prefix: "http-" }).get("filters:a")).toEqual(EVERY_BYTE);
    }
    one.disconnect();
    other.destroy();
  });

  test.each([
    [5, createSentinel5],
    [6, createSentinel],
  ])(
    "a Sentinel client of redis %i serves the store, and still gives the app strings",
    async (_major, create) => {
      const [port, watcher] = [await reservePort(), await reservePort()];
      await startRedis(port);
      const config = join(folder, `${watcher}.conf`);
      writeFileSync(
        config,
        `bind 127.0.0.1\nport ${watcher}\nsentinel monitor main 127.0.0.1 ${port} 1\n`,
      );
      await launch(command, [config, "--sentinel"], /\+monitor/);
      const client = await create({
        name: "main",
        sentinelRootNodes: [{ host: "127.0.0.1", port: watcher }],
      }).connect();
      onTestFinished(() => client.destroy());
      const store = redisStore(client);
      await store.set("a", EVERY_BYTE, 60);
      await client.set("own", "text");
      expect([await store.get("a"), await client.get("own")]).toEqual([EVERY_BYTE, "text"]);
    },
  );

  test("no request fails while Redis is paused, killed and restarted under load", async () => {
    const port = await reservePort();
    const { child } = await startRedis(port);
    const apps = await startApps(port, {});

    /** Runs `disturb` in the middle of 96 requests, eight at a time. */
    const load = (disturb) =>
      Promise.all(
        Array.from({ length: 8 }, async (_, worker) => {
          for (let at = 0; at < 12; at++) {
            if (worker === 0 && at === 4) await disturb();
            await isHit(apps[worker % 2], `/${(worker + at) % 5}`);
          }
        }),
      );
    const recovers = async (path) => {
      await eventually(async () => expect(await isHit(apps[0], path)).toBe(true));
      await eventually(async () => expect(await isHit(apps[1], path)).toBe(true));
    };

    await load(() => child.kill("SIGSTOP"));
    await load(() => child.kill("SIGCONT"));
    await recovers("/resumed");
    await load(() => child.kill("SIGKILL") && once(child, "exit"));
    expect(await isHit(apps[0], "/down")).toBe(false);
    await load(() => startRedis(port));
    await recovers("/restarted");
  }, 60_000);
});
