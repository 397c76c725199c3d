// The same mishap, with our filters and without. The app without them is the judge.

import { AsyncLocalStorage } from "node:async_hooks";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { difference } from "../support/docs.js";
import { listen } from "../support/hosts.js";
import { checkCoverage, holds, runsOf } from "../support/seeded.js";
import { A, gate, reports } from "../support/table.js";
import * as apps from "./mishaps/apps.js";
import { CLIENTS, connectTo } from "./mishaps/client.js";
import { watchForQuiet } from "./mishaps/quiet.js";

const RUNS = runsOf(200);
const UPLOADS = [0, 10, 900_000, 1_200_000].map((size) => Buffer.alloc(size, "a"));
const SIGNATURES = UPLOADS.map(apps.signatureOf);
const UPLOAD = "an upload's transform";
const ASKING = {
  plainly: {},
  "if changed": { "if-none-match": '"v1"' },
  "for a part": { range: "bytes=1-3" },
  first: { "access-control-request-method": "PUT" },
};

/** After the server has its request, a client leaves in so many turns, or once all is quiet. */
const LEAVING_TURNS = [0, 3, 10, "quiet"];

const keyOf = (choices) => fc.constantFrom(...Object.keys(choices));
const plans = () =>
  fc
    .record({
      framework: keyOf(apps.FRAMEWORKS),
      http2: fc.boolean(),
      compression: fc.constantFrom(undefined, "unshift", "push"),
      filters: fc.array(keyOf(apps.FILTERS), { minLength: 1, maxLength: 4 }),
      limited: fc.constantFrom([], [], ["Refuse an upload past a size"], ["upload transform"]),
      fault: fc.option(keyOf(apps.FAULTS), { freq: 2, nil: undefined }),
      faultAt: fc.constantFrom(0, 0, 1, 2, 9),
      reader: keyOf(apps.READERS),
      answer: fc.oneof(keyOf(apps.ANSWERS), fc.constant("whole")),
      answersEarly: fc.constantFrom(false, false, true),
      method: fc.constantFrom("GET", "GET", "HEAD", "POST", "POST", "PUT"),
      asking: keyOf(ASKING),
      upload: fc.constantFrom(0, 1, 2, 2, 3),
      chunked: fc.boolean(),
      client: fc.constantFrom(...CLIENTS),
      leavesAfter: fc.constantFrom(...LEAVING_TURNS),
    })
    .map(({ filters, limited, ...plan }) => ({
      ...plan,
      filters: [...limited, ...filters].filter(
        (name) => plan.framework !== "Connect" || !apps.FOR_EXPRESS.includes(name),
      ),
    }));

function requestOf({ method, asking, upload, chunked, client }) {
  const body = /^P/.test(method) && asking !== "first" ? UPLOADS[upload] : undefined;
  const headers = {
    ...{ "x-first": "1", origin: A, "accept-encoding": "gzip", authorization: "a" },
    ...ASKING[asking],
    ...(body && !chunked && { "content-length": body.length }),
    "x-signature": SIGNATURES[body ? upload : 0],
  };
  return { method: asking === "first" ? "OPTIONS" : method, headers, body, client };
}

const exceedsLimit = (plan) =>
  requestOf(plan).body?.length > 2 ** 20 &&
  plan.filters.some((name) => /past a size|webhook/.test(name));

/** The statuses that a filter may give in place of the app's, by their rows in the manual. */
function allowedFor(plan) {
  const { asking, fault, reader, answer, answersEarly } = plan;
  const has = (pattern) => plan.filters.some((name) => pattern.test(name));
  const upload = requestOf(plan).body?.length ?? 0;
  const isOverLimit = exceedsLimit(plan);
  const gainsLength = plan.http2 && reader === "parser" && has(/upload|webhook/);
  // Express then destroys the connection, which loses a response that is still being compressed, or
  // resets it if an upload is unread.
  const throwsAfterEnd =
    answer === "throw after end" || (answersEarly && /throwing|failing/.test(reader));
  const losesRace = throwsAfterEnd && (plan.compression || upload > 100_000);
  return [
    asking === "first" && has(/cors|origin|preflight|cross-site/) && [204, "A preflight"],
    asking === "if changed" &&
      has(/validators|when|store|conditional|maxBuffer|ranges|environment/) && [
        304,
        "A 304 or 412",
      ],
    asking === "if changed" && has(/validators|when|store/) && [412, "A 304 or 412"],
    asking === "for a part" && has(/ranges/) && [206, "A range"],
    isOverLimit && [413, "A filter's own response"],
    isOverLimit && ["broken", "A filter's own response"],
    has(/timeout/) && [503, "A filter's own response"],
    has(/failing/) && [500, "A callback that fails"],
    gainsLength && [413, "An upload's length"],
    gainsLength && [200, "An upload's length"],
    (losesRace || answer === "throw after write") && ["broken", "Later headers"],
    fault === "answers meanwhile" && [504, "A later start"],
    fault === "answers meanwhile" &&
      has(/async/) &&
      has(/upload|webhook|cross-site/) && ["broken", "A later start"],
    /throws in/.test(fault) && ["broken", "Earlier middleware that throws"],
    /throws in/.test(fault) && [200, "Earlier middleware that throws"],
    /throws in|head/.test(fault) && [500, "Earlier middleware that throws"],
  ]
    .filter(Boolean)
    .map(([status, row]) => difference(row) && status);
}

/** Takes over the process's last resort for errors, until the test ends. */
function catchUncaught(onError) {
  for (const event of ["uncaughtException", "unhandledRejection"]) {
    const others = process.listeners(event);
    process.removeAllListeners(event).on(event, onError);
    onTestFinished(() => {
      process.removeAllListeners(event);
      for (const listener of others) process.on(event, listener);
    });
  }
}

const isHandlerOrSource = (name) => name === "Promise" || name === "Generator";

async function setUp() {
  await apps.loadRecipes();
  reports().push = () => 0;
  vi.spyOn(console, "log").mockImplementation(() => {});
  const runs = new AsyncLocalStorage();
  const current = { app: undefined, run: undefined };
  catchUncaught((error) => (runs.getStore() ?? current.run).uncaught.push(error?.stack ?? error));
  function listener(req, res) {
    current.run.arrived.open();
    current.run.track(res.stream ?? res);
    runs.run(current.run, current.app, req, res);
  }
  const servers = [await listen(listener), await listen(listener, { http2: true })];
  const quiet = await watchForQuiet();
  // What is still open fails as its server closes, and must do so while we catch the errors.
  onTestFinished(() => quiet.next(servers.map((server) => server.stop())));

  /** Plays the mishap, and then an ordinary request. Gives what came of them. */
  return async function play(plan, filters) {
    const open = new Set();
    const uploads = new Set();
    const track = (stream) => open.add(stream) && stream.on("close", () => open.delete(stream));
    const run = {
      quiet,
      arrived: gate(),
      uncaught: [],
      track,
      // A reader that pauses for good leaves `req` itself open, and so all that feeds it.
      trackUpload: (stream) =>
        plan.reader === "first event" ? stream : uploads.add(stream) && track(stream),
      watch: (handler) => void (open.add(handler) && handler.then(() => open.delete(handler))),
    };
    const namesOf = (all) =>
      [...all].map((each) => (uploads.has(each) ? UPLOAD : each.constructor.name));
    async function timeToLeave() {
      if (plan.leavesAfter === "quiet") return quiet.next();
      await run.arrived;
      for (let turn = 0; turn < plan.leavesAfter; turn++) await new Promise(setImmediate);
    }
    Object.assign(current, { run, app: apps.build(plan, filters, run) });
    const server = servers[Number(plan.http2)];
    const client = connectTo(server, quiet);
    const first = await client.ask({ ...requestOf(plan), timeToLeave });
    const second = apps.leavesConnectionFit(plan) ? client : connectTo(server, quiet);
    const next = await second.ask({});
    // A handler must end while the connection is still alive, and not only once it is closed.
    if (typeof first.status === "number") await quiet.unlessStuck(gate());
    const stuck = typeof first.status === "number" ? namesOf(open).filter(isHandlerOrSource) : [];
    for (const each of [client, second]) each.close();
    await quiet.unlessStuck(gate());
    return {
      first,
      next,
      left: [...namesOf(open), ...stuck.map((name) => `${name}, while connected`)],
      uncaught: run.uncaught,
    };
  };
}

/** What is worse with our filters than without them. */
function harmsOf(plan, ours, bare) {
  // Without us, the process would be gone.
  if (bare.uncaught.length > 0) return [];
  // Node may keep the stream of a cancelled HTTP/2 request open. A transform lasts as long as that.
  const excused = bare.left.includes("ServerHttp2Stream") ? [...bare.left, UPLOAD] : bare.left;
  const leaks = ours.left.filter((name) => !excused.includes(name));
  const harms = [...ours.uncaught, ...leaks.map((name) => `left open: ${name}`)];
  const allowed = allowedFor(plan);
  for (const which of ["first", "next"]) {
    const [got, judge] = [ours[which], bare[which]];
    const said = `${which}: ${got.status}, and without us ${judge.status}`;
    if (got.status === "hung" && judge.status !== "hung") harms.push(said);
    if (typeof judge.status !== "number" || allowed.includes(got.status)) continue;
    // The app breaks this connection with or without us, and the next request may be on it by then.
    if (got.status === "broken" && bare.first.status === "broken") continue;
    // Express destroys the connection under the last bytes if the handler throws after writing
    // them, as it does when it has answered early and its upload then passes a limit.
    const throwsLate = /throw after/.test(plan.answer) || (plan.answersEarly && exceedsLimit(plan));
    const mayBeCut = throwsLate && apps.LONG_BODY.startsWith(got.body);
    const isWhole = mayBeCut || [String(apps.BODY), apps.LONG_BODY].includes(got.body);
    const isSame = got.status === judge.status && (got.status !== 200 || got.body === judge.body);
    if (!isSame && !(isWhole && got.status < 500)) harms.push(said);
  }
  return harms;
}

/**
 * Filters change what happens first, and a race that the app also loses without them is no harm of
 * theirs. So a harm is put to the bare app again, with each of these changes to the plan. Where the
 * change is more than one of timing, `counts` says when that app may judge.
 */
function secondOpinions(plan) {
  const crashesOrHangs = (judge) => judge.uncaught.length > 0 || judge.first.status === "hung";
  const leaks = (judge) => judge.left.length > 0;
  const crashesOrLeaks = (judge) => judge.uncaught.length > 0 || leaks(judge);
  const leaves = plan.client.startsWith("leaves");
  // Express does so if a reader fails, as at an upload's limit, once the response has begun.
  const appClosesConnection =
    plan.reader === "destroy" || (plan.answersEarly && exceedsLimit(plan));
  const timings = [undefined, ...Object.keys(apps.DELAYS)].flatMap((delay) =>
    (leaves ? LEAVING_TURNS : [plan.leavesAfter]).map((leavesAfter) => ({
      change: { delay, leavesAfter },
    })),
  );
  return [
    ...timings,
    ...["steady", "stalls before the upload"].map((client) => ({
      change: { client },
      counts: crashesOrHangs,
    })),
    // Node never tells a reader that its client has left, if the response was over by then.
    leaves && { change: { client: "leaves in the upload, once answered" }, counts: leaks },
    // Behind a transform, a cancelled HTTP/2 request fails as one on HTTP/1 does, and does not end
    // as if it were whole. On either, a `pipe` that begins after that never finishes.
    leaves &&
      plan.http2 &&
      plan.reader === "pipe" &&
      plan.filters.some((name) => /upload|webhook/.test(name)) &&
      difference("A cancelled upload") && {
        change: { http2: false, delay: "until all is quiet", leavesAfter: 0 },
        counts: leaks,
      },
    // After an app's own timeout, too, its handler is left with a source that nothing closes.
    plan.filters.includes("timeout") && {
      change: { hasOwnTimeout: true, leavesAfter: "quiet" },
      counts: leaks,
    },
    // A head that throws stops the bare app's handler, and so may spare it its own next mistake.
    /head/.test(plan.fault) &&
      difference("Earlier middleware that throws") && {
        change: { fault: undefined },
        counts: crashesOrLeaks,
      },
    // On HTTP/2, Node ends a response to HEAD before the handler runs, and a pipeline into it then
    // waits for ever. A `write` that throws spares the bare app that.
    plan.fault === "throws in write" &&
      plan.http2 &&
      plan.method === "HEAD" && { change: { fault: undefined }, counts: leaks },
    // The bare app may finish a long body only because all of it fitted into the socket's buffers
    // before the connection closed. Otherwise a loop waits for `drain`, as does a pipeline on HTTP/2.
    plan.answer.startsWith("long") &&
      (leaves || appClosesConnection) && {
        change: { fault: undefined, isCutMidway: true },
        counts: crashesOrLeaks,
      },
    // `pipe` never closes its source. We do so after our 500 only if the source has an end, which a
    // `compression` mounted after us hides by removing the length.
    /head/.test(plan.fault) &&
      plan.answer === "pipe" &&
      plan.compression === "push" && {
        change: { fault: undefined, isCutShort: true },
        counts: leaks,
      },
  ].filter(Boolean);
}

async function judge(play, plan) {
  const ours = await play(plan, plan.filters);
  let harms = harmsOf(plan, ours, await play(plan, []));
  for (const { change, counts = () => true } of secondOpinions(plan)) {
    if (harms.length === 0) break;
    const bare = await play({ ...plan, ...change }, []);
    if (counts(bare)) harms = harmsOf(plan, ours, bare);
  }
  return { harms, status: ours.first.status };
}

test("no mishap is worse with our filters than without", async () => {
  const play = await setUp();
  const statuses = new Set();
  await holds(
    [fc.noShrink(plans())],
    async (plan) => {
      const { harms, status } = await judge(play, plan);
      statuses.add(status);
      expect(harms).toEqual([]);
    },
    RUNS,
  );
  const reached = expect.arrayContaining([200, 204, 304, 500, "left", "broken"]);
  checkCoverage(RUNS, () => expect([...statuses]).toEqual(reached));
});

test("after our own response on a connection that stays alive, every handler and source has ended", async () => {
  const play = await setUp();
  const ownResponses = fc.constantFrom(
    { filters: ["conditional"], asking: "if changed", status: 304 },
    { filters: ["holding", "store with a ttl"], asking: "if changed", status: 304 },
    { filters: ["ranges"], asking: "for a part", status: 206 },
    { filters: ["failing filter"], asking: "plainly", status: 500 },
    { filters: ["failing callback"], asking: "plainly", status: 500 },
  );
  const rest = fc.record({
    framework: keyOf(apps.FRAMEWORKS),
    http2: fc.boolean(),
    compression: fc.constantFrom(undefined, undefined, "unshift"),
    answer: fc.constantFrom(...Object.keys(apps.ANSWERS).filter((name) => name.startsWith("long"))),
  });
  await holds(
    [fc.noShrink(ownResponses), fc.noShrink(rest)],
    async ({ status, ...own }, drawn) => {
      const plan = {
        ...own,
        ...drawn,
        faultAt: 0,
        reader: "nothing",
        method: "GET",
        client: "steady",
      };
      const { first, left, uncaught } = await play(plan, plan.filters);
      expect([first.status, left, uncaught]).toEqual([status, [], []]);
    },
    runsOf(100),
  );
});
