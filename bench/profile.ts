// Where the time that our stack adds to a bare app goes, by a sampling profile of each.

import { fork } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { Session } from "node:inspector/promises";
import { createApp, type Host, ORIGIN, type Spec } from "./apps.js";
import { MemorySocket, request } from "./wire.js";

const REQUESTS = 200_000;
const PLACES: Record<string, RegExp> = {
  "hashing the body": /oneShotDigest|crypto|\/etag\//,
  "Node's header handling": /_http_outgoing/,
  "the core: interception, stages, headers and final rules": /\/dist\/core\.js/,
  "the filters' own rules, the clock and the log line": /\/dist\/(filters\/|validation\.js)/,
  "garbage collection": /garbage collector/,
};

/** Microseconds for each request, by place. */
async function profile(spec: Spec): Promise<Record<string, number>> {
  // Node labels samples as idle while it runs immediates, so requests follow each other by ticks.
  const soon = (step: () => void): unknown =>
    Promise.resolve().then(() => process.nextTick(queueMicrotask, step));
  const server = createServer(createApp(spec));
  server.keepAliveTimeout = 0;
  const socket = new MemorySocket(server, soon);
  const text = request({ Origin: ORIGIN });
  await socket.repeat(text, 50_000);

  const session = new Session();
  session.connect();
  await session.post("Profiler.enable");
  await session.post("Profiler.start");
  await socket.repeat(text, REQUESTS);
  const { nodes, samples = [], startTime, endTime } = (await session.post("Profiler.stop")).profile;
  const times: Record<string, number> = {};
  for (const { callFrame, hitCount = 0 } of nodes) {
    const frame = `${callFrame.functionName} ${callFrame.url}`;
    const place = Object.keys(PLACES).find((name) => PLACES[name]?.test(frame)) ?? "the rest";
    times[place] =
      (times[place] ?? 0) + ((hitCount / samples.length) * (endTime - startTime)) / REQUESTS;
  }
  return times;
}

async function inChild(spec: Spec): Promise<Record<string, number>> {
  // Without inlining, a sample falls on the function that does the work.
  const child = fork(new URL(import.meta.url), [JSON.stringify(spec)], {
    execArgv: ["--no-turbo-inlining"],
  });
  const [times] = await once(child, "message");
  child.kill();
  return times;
}

if (process.argv[2]) {
  process.send?.(await profile(JSON.parse(process.argv[2])));
} else {
  for (const host of ["Connect", "Express 5"] as const) await compare(host);
}

async function compare(host: Host): Promise<void> {
  const bare = await inChild({ host, stack: "bare" });
  const ours = await inChild({ host, stack: "ours" });
  // "The rest" is the same work in both, so it shows how much faster one run happened to be.
  const scale = (ours["the rest"] as number) / (bare["the rest"] as number);
  const extra = Object.keys(PLACES).map((place) => (ours[place] ?? 0) - (bare[place] ?? 0) * scale);
  const total = extra.reduce((sum, each) => sum + each);
  for (const [index, place] of Object.keys(PLACES).entries()) {
    console.log(`  ${host}, ${place}: ${Math.round(((extra[index] as number) / total) * 100)}%`);
  }
}
