// Where the time that our stack adds to a bare Connect app goes, by a sampling profile of each.

import { fork } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { Session } from "node:inspector/promises";
import { createApp, ORIGIN, type Spec } from "./apps.js";
import { MemorySocket, request } from "./wire.js";

const REQUESTS = 200_000;
const PLACES: Record<string, RegExp> = {
  "hashing the body": /oneShotDigest|crypto|\/etag\/|core\/bytes/,
  "Node's header handling": /_http_outgoing/,
  "reading and writing headers": /\/dist\/(headers\/|host\/header-store)/,
  "the interception and the chain": /\/dist\/(core|host)\//,
  "the filters' own rules, the clock and the log line":
    /\/dist\/(filters|http|options|validation)\//,
  "garbage collection": /garbage collector/,
};

/** Microseconds for each request, by place. */
async function profile(stack: Spec["stack"]): Promise<Record<string, number>> {
  // Node labels samples as idle while it runs immediates, so requests follow each other by ticks.
  const soon = (step: () => void): unknown =>
    Promise.resolve().then(() => process.nextTick(queueMicrotask, step));
  const server = createServer(createApp({ host: "Connect", stack }));
  server.keepAliveTimeout = 0;
  const socket = new MemorySocket(server, soon);
  const text = request({ Origin: ORIGIN });
  await socket.repeat(text, 30_000);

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

async function inChild(stack: Spec["stack"]): Promise<Record<string, number>> {
  // Without inlining, a sample falls on the function that does the work.
  const child = fork(new URL(import.meta.url), [stack], { execArgv: ["--no-turbo-inlining"] });
  const [times] = await once(child, "message");
  child.kill();
  return times;
}

if (process.argv[2]) {
  process.send?.(await profile(process.argv[2] as Spec["stack"]));
} else {
  const [bare, ours] = [await inChild("bare"), await inChild("ours")];
  // "The rest" is the same work in both, so it shows how much faster one run happened to be.
  const scale = (ours["the rest"] as number) / (bare["the rest"] as number);
  const extra = Object.keys(PLACES).map((place) => (ours[place] ?? 0) - (bare[place] ?? 0) * scale);
  const total = extra.reduce((sum, each) => sum + each);
  for (const [index, place] of Object.keys(PLACES).entries()) {
    console.log(`  ${place}: ${Math.round(((extra[index] as number) / total) * 100)}%`);
  }
}
