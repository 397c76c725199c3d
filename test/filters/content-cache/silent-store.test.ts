import { contentCache } from "http-filters";
import { expect, onTestFinished, test, vi } from "vitest";
import { hosts, reply, serve } from "../../support/hosts.js";
import { HIT } from "../../support/shop.js";
import { check, eventually } from "../../support/table.js";

test("what waits for a silent store is bounded, and it is used again once it answers", async () => {
  let now = 0;
  const clock = vi.spyOn(performance, "now").mockImplementation(() => now);
  onTestFinished(() => clock.mockRestore());
  const [entries, queued, errors] = [new Map(), [], []];
  let isSilent = true;
  const store = {
    get: (key) => entries.get(key),
    // It loses these calls, as a client does that reconnects.
    set: (key, bytes) =>
      isSilent
        ? new Promise(() => queued.push(bytes.length))
        : Promise.resolve(entries.set(key, bytes)),
  };
  const options = { store, storeTimeoutMs: 1, onError: (error) => errors.push(error) };
  const server = await serve(
    hosts[3],
    contentCache({ validators: () => ({ etag: 1 }), ...options }),
    reply("a".repeat(100_000)),
  );
  let paths = 0;
  async function missAfter(seconds) {
    now += seconds * 1000;
    await server.get({}, `/${paths++}`);
    await eventually(() => expect(errors).toHaveLength(queued.length));
  }

  for (let at = 0; at < 32; at++) await missAfter(0);
  for (let at = 0; at < 10; at++) await missAfter(1);
  expect(queued.slice(32)).toEqual(Array(10).fill(1));
  // After a day, it gets a probe only every quarter of an hour or so.
  await missAfter(86_400);
  for (let at = 0; at < 10; at++) await missAfter(60);
  expect(queued).toHaveLength(43);

  isSilent = false;
  await missAfter(900);
  check(await server.get({}, `/${paths - 1}`), HIT);
});
