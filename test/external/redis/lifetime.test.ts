// Two processes of contentCache({ ttl }) on one Redis, one with each client.

import { once } from "node:events";
import { join } from "node:path";
import { expect, test } from "vitest";
import { send } from "../../support/client.js";
import { folderWith } from "../../support/files.js";
import { launchServer, needing, reservePort } from "../../support/programs.js";
import { launchRedis } from "../../support/redis.js";
import { eventually } from "../../support/table.js";

const folder = folderWith({ "well.db": "", "troubled.db": "" });

/** Checks that the response is whole and is this user's, and returns what it says of itself. */
async function call(app, method, path, user = "ann") {
  const headers = { host: "example.com", authorization: user };
  const response = await send(app, { method, path, headers });
  expect(response.status).toBe(200);
  const [line, padding] = response.body.split("\n");
  const made = JSON.parse(line);
  expect([made.url, made.user, padding.length]).toEqual([path, user, 500_000]);
  return { ...made, isHit: /hit/.test(response.headers["cache-status"]) };
}

needing(["redis-server"], (command) => {
  const startApps = (port, file, env) =>
    Promise.all(
      ["redis", "ioredis"].map((kind) =>
        launchServer(
          ["--expose-gc", "test/fixtures/redis-shop.js", kind, `${port}`, join(folder, file)],
          env,
        ),
      ),
    );

  /** Each process has a hit, and then sees a write to the other one at once. */
  async function expectToWork(apps) {
    for (const [writer, reader] of [apps, apps.toReversed()]) {
      await eventually(async () => expect((await call(writer, "GET", "/a")).isHit).toBe(true));
      await eventually(async () => expect((await call(reader, "GET", "/a")).isHit).toBe(true));
      const { version } = await call(writer, "POST", "/");
      expect((await call(reader, "GET", "/a")).version).toBe(version);
    }
  }

  test("under load, a read in either process has every write that was answered before it", async () => {
    const port = await reservePort();
    await launchRedis(command, port);
    const apps = await startApps(port, "well.db", { TTL: "600", STORE_TIMEOUT_MS: "20000" });
    await expectToWork(apps);
    let answered = 0;
    const work = async (worker) => {
      for (let at = 0; at < 40; at++) {
        const [app, oldest] = [apps[(worker + at) % 2], answered];
        const isWrite = worker === 0 && at % 4 === 0;
        const { version } = await call(app, isWrite ? "POST" : "GET", "/a", `user ${at % 3}`);
        expect(version).toBeGreaterThanOrEqual(oldest);
        if (isWrite) answered = version;
      }
    };
    await Promise.all([0, 1, 2, 3].map(work));
  });

  test("while Redis is paused, killed and restarted, every body is right and memory is bounded", async () => {
    const port = await reservePort();
    const { child } = await launchRedis(command, port);
    const apps = await startApps(port, "troubled.db", { TTL: "2", STORE_TIMEOUT_MS: "100" });
    const memory = () =>
      Promise.all(apps.map(async (app) => Number((await send(app, { path: "/memory" })).body)));

    /** Runs `disturb` amid `rounds` requests from each of eight clients. Half go to new URLs. */
    const load = (rounds, disturb = () => {}) =>
      Promise.all(
        Array.from({ length: 8 }, async (_, worker) => {
          for (let at = 0; at < rounds; at++) {
            if (worker === 0 && at === 4) await disturb();
            const [method, began] = [worker === 1 && at % 5 === 0 ? "POST" : "GET", Date.now()];
            const path = at % 2 ? "/a" : `/${worker}/${began}`;
            const made = await call(apps[worker % 2], method, path, `user ${worker % 3}`);
            expect(began - made.at).toBeLessThan(2000);
          }
        }),
      );

    await load(12, () => child.kill("SIGSTOP"));
    const before = await memory();
    // These 480 responses are 240 MB.
    await load(60);
    for (const [at, after] of (await memory()).entries())
      expect(after - before[at]).toBeLessThan(5e6);
    await load(12, () => child.kill("SIGCONT"));
    await expectToWork(apps);
    await load(12, () => child.kill("SIGKILL") && once(child, "exit"));
    await load(12, () => launchRedis(command, port));
    await expectToWork(apps);
  }, 120_000);
});
