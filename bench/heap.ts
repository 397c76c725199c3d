// The heap over a million requests through every filter. One in fifty is abandoned.

import assert from "node:assert/strict";
import { createServer } from "node:http";
import { setImmediate as turn } from "node:timers/promises";
import { ORIGIN } from "./apps.js";
import { fullStack } from "./full-stack.js";
import { MemorySocket, request } from "./wire.js";

const counts = { finished: 0, aborted: 0 };
const stack = fullStack(({ aborted }) => counts[aborted ? "aborted" : "finished"]++);
const server = createServer((req, res) =>
  stack(req, res, () => {
    res.setHeader("Set-Cookie", ["session=abc", "tracker=xyz"]);
    if (req.headers["x-stall"] === "body") res.write("a");
    else if (!req.headers["x-stall"]) res.end("a".repeat(1024));
  }),
);
server.keepAliveTimeout = 0;

const socket = new MemorySocket(server);
const HIT = request({ Origin: ORIGIN, Cookie: "session=1; other=2" });
const RENDER = request({ Origin: ORIGIN, "X-Uncached": "1" });
const heaps: number[] = [];

for (let batch = 1; batch <= 20_000; batch++) {
  await socket.repeat(HIT, 20);
  await socket.repeat(RENDER, 29);
  const leaver = new MemorySocket(server);
  leaver.push(request({ Host: `${batch}.example.com`, "X-Stall": batch % 2 ? "head" : "body" }));
  await turn();
  leaver.destroy();
  await turn();
  if (batch % 4000 > 0) continue;
  globalThis.gc?.();
  heaps.push(process.memoryUsage().heapUsed / 2 ** 20);
}

assert.deepEqual(counts, { finished: 980_000, aborted: 20_000 });
console.log(
  `  heap after each 200,000 requests: ${heaps.map((size) => size.toFixed(2)).join(", ")} MiB`,
);
