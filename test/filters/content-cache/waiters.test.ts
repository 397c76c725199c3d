// Requests that wait for another's run of the handler.

import { once } from "node:events";
import { connect } from "node:net";
import { contentCache, timing } from "http-filters";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { hosts, serve } from "../../support/hosts.js";
import { check, eventually, gate } from "../../support/table.js";

const bare = hosts.find(({ name }) => name === "node:http");

test("thousands of pipelined waiters leave, and the one that stays takes over", async () => {
  let [asked, runs, aborted] = [0, 0, 0];
  const server = await serve(
    bare,
    timing({ log: (record) => (aborted += Number(record.aborted)) }),
    contentCache({ validators: () => ({ etag: ++asked && "v1" }), scope: "global" }),
    (req, res) => ++runs && req.headers.stays && res.end("hello"),
  );
  const socket = connect(server.port, "127.0.0.1");
  const pair = ["GET", "HEAD"].map((method) => `${method} / HTTP/1.1\r\nHost: a\r\n\r\n`).join("");
  socket.write(pair.repeat(1000));
  await eventually(() => expect(asked).toBe(2000));
  const staying = server.get({ stays: "yes" });
  await eventually(() => expect(asked).toBe(2001));
  const before = runs;
  socket.destroy();
  check(await staying, { body: "hello" });
  expect({ runs: runs - before, aborted }).toEqual({ runs: 1, aborted: 2000 });
});

describe("with the clock under the test's control", () => {
  /** Each run of the handler waits in `runs` until the test ends it. */
  async function start(store = undefined) {
    const state = { asked: 0, runs: [] };
    const validators = () => ({ etag: ++state.asked && "v1" });
    const server = await serve(
      bare,
      contentCache({ validators, store, storeTimeoutMs: 1e6 }),
      (_req, res) => state.runs.push(res),
    );
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    onTestFinished(() => void vi.useRealTimers());
    const turn = () => new Promise(setImmediate);
    async function ask(method = "GET") {
      const asked = state.asked;
      const client = server.open({ method });
      while (state.asked === asked) await turn();
      await turn();
      return client;
    }
    const runsAfter = async (ms) => {
      await vi.advanceTimersByTimeAsync(ms);
      return state.runs.length;
    };
    return { runs: state.runs, ask, runsAfter };
  }
  const outcomeOf = async (client) => (await client.head).lines["cache-status"][0];

  test("another runs after 2 s, a third after 4 s more, and the rest after 10 s", async () => {
    const { ask, runsAfter } = await start();
    for (const _client of [1, 2, 3, 4, 5]) await ask();
    const counts = [];
    for (const ms of [1999, 1, 3999, 1, 3999, 1]) counts.push(await runsAfter(ms));
    expect(counts).toEqual([1, 2, 2, 3, 3, 5]);
    // Those two are no longer waiting, so the next turn is for one that is.
    await ask();
    expect([await runsAfter(3999), await runsAfter(1)]).toEqual([5, 6]);
  });

  test("a request that comes when the run has stalled runs at once, and a HEAD does not wait", async () => {
    const { ask, runsAfter } = await start();
    await ask();
    await runsAfter(2000);
    await ask("HEAD");
    expect(await runsAfter(0)).toBe(2);
    await ask();
    await ask();
    expect(await runsAfter(0)).toBe(3);
  });

  test("a HEAD is never asked to run for the others", async () => {
    const { runs, ask, runsAfter } = await start();
    for (const method of ["GET", "HEAD", "GET"]) await ask(method);
    await runsAfter(2000);
    expect(runs.map((res) => res.req.method)).toEqual(["GET", "GET"]);
  });

  test("when one of two runs loses its client, the waiters stay with the other", async () => {
    const { runs, ask, runsAfter } = await start();
    const [first, , waiter] = [await ask(), await ask(), await ask()];
    await runsAfter(2000);
    first.leave();
    await once(runs[0], "close");
    expect(await runsAfter(0)).toBe(2);
    runs[1].end("a");
    expect(await outcomeOf(waiter)).toMatch(/hit/);
  });

  test("the first result serves until the store has it, whatever a second run gives", async () => {
    const { runs, ask, runsAfter } = await start({ get() {}, set: () => new Promise(() => {}) });
    await ask();
    await ask();
    await runsAfter(2000);
    runs[0].end("a");
    runs[1].writeHead(404).end();
    await runsAfter(5000);
    expect(await outcomeOf(await ask())).toMatch(/hit/);
  });

  test("a run that is handed over as the result comes does not reopen the wait", async () => {
    const { runs, ask, runsAfter } = await start({ get() {}, set: () => new Promise(() => {}) });
    await ask();
    await ask();
    vi.advanceTimersByTime(2000);
    runs[0].end("a");
    await runsAfter(0);
    await runsAfter(5000);
    expect(await outcomeOf(await ask())).toMatch(/hit/);
  });
});

test("a body that is declared too large releases the waiters at once", async () => {
  const cache = contentCache({ validators: () => ({ etag: 1 }), maxEntryBytes: 5 });
  const server = await serve(bare, cache, (_req, res) =>
    res.writeHead(200, { "Content-Length": 6 }).write("a"),
  );
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  for (const _round of [1, 2]) expect((await server.open().head).status).toBe(200);
});

test("after a run whose client left with nobody waiting, the store is asked again", async () => {
  const [store, closed] = [{ get: vi.fn(), set() {} }, gate()];
  const server = await serve(
    bare,
    contentCache({ validators: () => ({ etag: 1 }), store }),
    (_req, res) => res.on("close", closed.open).write("a"),
  );
  const first = server.open();
  await first.head;
  first.leave();
  await closed;
  await server.open().head;
  expect(store.get).toHaveBeenCalledTimes(2);
});
