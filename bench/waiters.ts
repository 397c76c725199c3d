// Clients pipeline many requests behind a cache miss that never ends, and then leave.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { type AddressInfo, connect, type Socket } from "node:net";
import { setImmediate as turn } from "node:timers/promises";
import { contentCache } from "http-filters";
import { judge } from "./measures.js";
import { median } from "./paired.js";
import { request } from "./wire.js";

interface Load {
  connections: number;
  /** With no cache, every request waits in the handler. What is left is Node's own clearing up. */
  cached: boolean;
}

/**
 * The milliseconds from closing the connections until all is cleared up, and a last request has
 * run.
 */
async function clearUp(requests: number, { connections, cached }: Load): Promise<number> {
  const counts = { asked: 0, closed: 0, lastHasRun: false };
  const cache = contentCache({ validators: () => ({ etag: "v1" }) });
  const server = createServer((req, res) => {
    counts.asked++;
    const handler = (): void => {
      counts.lastHasRun ||= "last" in req.headers;
    };
    if (cached) cache(req, res, handler);
    else handler();
  }).on("connection", (socket) => socket.on("close", () => counts.closed++));
  await once(server.listen(0, "127.0.0.1"), "listening");

  const sockets: Socket[] = [];
  async function send(text: string, count: number): Promise<void> {
    const total = counts.asked + count;
    sockets.push(connect((server.address() as AddressInfo).port, "127.0.0.1"));
    sockets.at(-1)?.write(text.repeat(count));
    while (counts.asked < total) await turn();
  }
  for (let at = 0; at < connections; at++) await send(request({}), requests / connections);
  await send(request({ Last: "yes" }), 1);
  assert.equal(counts.lastHasRun, !cached);

  globalThis.gc?.();
  const start = performance.now();
  // The first connection has the run of the handler. It goes last, so all its waiters have left by
  // then.
  for (const socket of sockets.slice(0, -1).reverse()) socket.destroy();
  while (counts.closed < connections || !counts.lastHasRun) await turn();
  await turn();
  const ms = performance.now() - start;
  sockets.at(-1)?.destroy();
  await once(server.close(), "close");
  return ms;
}

/** The median times for 4,000 requests and for 40,000. */
async function measure(load: Load, rounds: number): Promise<{ text: string; times: number }> {
  const [few, many]: [number[], number[]] = [[], []];
  await clearUp(4000, load);
  for (let round = 0; round < rounds; round++) {
    few.push(await clearUp(4000, load));
    many.push(await clearUp(40_000, load));
  }
  const text = `${median(few).toFixed(0)} to ${median(many).toFixed(0)} ms`;
  return { text, times: median(many) / median(few) };
}

// Node itself clears up one connection's queue in quadratic time, which hides what we add to it.
for (const [connections, rounds] of [
  [40, 7],
  [1, 3],
] as const) {
  const ours = await measure({ connections, cached: true }, rounds);
  const node = await measure({ connections, cached: false }, rounds);
  console.log(
    `  4,000 and 40,000 on ${connections} connection(s): ${ours.text}; times ${judge(ours.times, "at most", 10)}`,
  );
  console.log(`  the same with no filter: ${node.text}; times ${node.times.toFixed(2)}`);
}
