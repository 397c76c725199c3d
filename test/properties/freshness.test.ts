// Two instances of contentCache({ ttl }) share a store. Reads, writes, the clock and every call of
// the store happen in a drawn order, while the store may fail, stall or lose its keys.

import { Agent } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { contentCache } from "http-filters";
import { expect, onTestFinished, test } from "vitest";
import { listen } from "../support/hosts.js";
import { checkCoverage, holds, runsOf } from "../support/seeded.js";
import { stopClock } from "../support/shop.js";

const TTL = 60;
const RUNS = runsOf(400);

const instance = fc.nat(1);
const step = (weight, fields) => ({ weight, arbitrary: fc.record(fields) });
const does = (name) => ({ does: fc.constant(name) });
const steps = fc.oneof(
  step(6, { ...does("read"), instance, user: fc.constantFrom("ann", "ann", "bob") }),
  step(2, { ...does("write"), instance, how: fc.constantFrom("end", "stream", "500", "clear()") }),
  // Lets one waiting handler, or one half of a call of the store, go on.
  step(12, { ...does("resume"), index: fc.nat(9) }),
  step(3, does("finish")),
  step(1, { ...does("wait"), seconds: fc.constantFrom(20, 59, 60) }),
  step(1, { ...does("lose"), index: fc.nat(9) }),
);
const scenarios = fc.record({
  steps: fc.array(steps, { minLength: 20, maxLength: 50, size: "max" }),
  // The calls of the store that go wrong, by their number.
  faults: fc.oneof(
    fc.constant({}),
    fc.dictionary(fc.nat(30).map(String), fc.constantFrom("fails", "acts, then fails", "stalls"), {
      maxKeys: 6,
    }),
  ),
});

/** Everything that is in progress waits here until a step resumes it. */
function createWorld(faults) {
  const world = { waiting: [], entries: new Map(), version: 0, calls: 0, hasFailed: false };
  world.pause = () => new Promise((resume) => world.waiting.push(resume));
  const call = async (act) => {
    const fault = faults[world.calls++];
    await world.pause();
    // Longer than storeTimeoutMs, which is short only in a scenario that has a stall.
    if (fault === "stalls") await sleep(4);
    const result = fault === "fails" ? undefined : act();
    await world.pause();
    if (fault && fault !== "stalls") throw new Error("The store failed");
    return result;
  };
  // It keeps every entry for ever, whatever its ttl.
  const store = {
    get: (key) => call(() => world.entries.get(key)),
    set: (key, bytes) => call(() => world.entries.set(key, bytes)),
  };
  const options = {
    ttl: TTL,
    store,
    audience: (req) => req.headers.authorization,
    storeTimeoutMs: Object.values(faults).includes("stalls") ? 3 : 60_000,
    onError: () => Object.assign(world, { hasFailed: true }),
  };
  return Object.assign(world, { caches: [contentCache(options), contentCache(options)] });
}

async function handle(world, req, res) {
  if (req.method === "GET") {
    const made = { user: req.headers.authorization, version: world.version, madeAt: Date.now() };
    await world.pause();
    res.end(JSON.stringify(made));
    return;
  }
  if (req.headers.how === "stream") res.write(" ");
  if (req.headers.how === "500") res.statusCode = 500;
  await world.pause();
  const saved = ++world.version;
  await world.pause();
  res.end(String(saved));
}

test("no read gets data from before a finished write, nor an entry older than its ttl", async () => {
  const pass = stopClock();
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const counts = { hits: 0, afterWrite: 0, hitsAfterFailure: 0 };
  let [world, onArrival] = [undefined, undefined];
  const server = await listen((req, res) => {
    const own = world;
    // The clock may move on while a response is on the wire, so its age is taken here.
    const { end } = res;
    res.end = (...args) => end.apply(res, args, own.sentAt.set(req.headers.id, Date.now()));
    own.caches[req.headers.instance](req, res, () => handle(own, req, res));
    onArrival();
  });
  const turn = () => new Promise(setImmediate);

  await holds(
    [scenarios],
    async ({ steps, faults }) => {
      world = Object.assign(createWorld(faults), { sentAt: new Map() });
      const [open, problems] = [new Set(), []];
      /** The newest version whose write has had its response. */
      let acknowledged = 0;
      let ids = 0;

      function track(work) {
        const done = work.catch((error) => problems.push(error)).finally(() => open.delete(done));
        open.add(done);
      }
      const request = (method, headers, judge) =>
        new Promise((resolve) => {
          onArrival = resolve;
          const id = String(ids++);
          const sent = server.send({ method, headers: { ...headers, id }, agent });
          track(sent.then((response) => judge(response, id)));
        });

      function read({ instance, user }) {
        const oldest = acknowledged;
        return request(
          "GET",
          { instance, authorization: user },
          ({ status, headers, body }, id) => {
            const made = JSON.parse(body);
            expect([status, made.user]).toEqual([200, user]);
            if (!world.hasFailed) expect(made.version).toBeGreaterThanOrEqual(oldest);
            if (!/hit/.test(headers["cache-status"])) return;
            expect(world.sentAt.get(id) - made.madeAt).toBeLessThan(TTL * 1000);
            counts[world.hasFailed ? "hitsAfterFailure" : "hits"]++;
            if (oldest > 0 && !world.hasFailed) counts.afterWrite++;
          },
        );
      }
      function write({ instance, how }) {
        const acknowledge = (version) => {
          acknowledged = Math.max(acknowledged, version);
        };
        if (how !== "clear()") {
          return request("POST", { instance, how }, ({ body }) => acknowledge(Number(body)));
        }
        const version = ++world.version;
        const cleared = world.caches[instance].clear();
        track(
          cleared.then(
            () => acknowledge(version),
            () => expect(world.hasFailed).toBe(true),
          ),
        );
      }
      const resume = ({ index }) => world.waiting.splice(index % world.waiting.length, 1)[0]?.();
      async function finish() {
        while (open.size > 0 || world.waiting.length > 0) await turn(resume({ index: 0 }));
      }
      const wait = ({ seconds }) => pass(seconds);
      const lose = ({ index }) =>
        world.entries.delete([...world.entries.keys()][index % world.entries.size]);

      const actions = { read, write, resume, finish, wait, lose };
      for (const each of [...steps, { does: "finish" }]) await turn(await actions[each.does](each));
      expect(problems).toEqual([]);
    },
    RUNS,
  );
  checkCoverage(RUNS, () => {
    for (const count of Object.values(counts)) expect(count).toBeGreaterThan(RUNS.count / 10);
  });
});
