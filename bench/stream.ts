// The peak memory of a server that streams 1 GiB to a slow reader, with every filter and with none.

import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { once } from "node:events";
import { createServer, get, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { PassThrough, Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { filter } from "http-filters";
import { fullStack } from "./full-stack.js";
import { judge } from "./measures.js";

const SIZE = 2 ** 30;
const CHUNK = 65_536;

function* chunks(): Generator<Buffer> {
  for (let sent = 0; sent < SIZE; sent += CHUNK) yield Buffer.alloc(CHUNK, "a");
}

function serve(filtered: boolean): void {
  const transform = filter(async (_req, next) => {
    const result = await next();
    // Long enough for a source that ignored backpressure to fill the memory.
    await sleep(500);
    return result.pipeThrough(new PassThrough());
  });
  const stack = fullStack(() => {}, transform);
  const server = createServer((req, res) => {
    const handler = (): void => void Readable.from(chunks(), { objectMode: false }).pipe(res);
    res.on("close", () => process.send?.(process.resourceUsage().maxRSS / 1024));
    if (filtered) stack(req, res, handler);
    else handler();
  });
  server.listen(0, "127.0.0.1", () => process.send?.((server.address() as AddressInfo).port));
}

async function peakMiB(mode: "bare" | "filtered"): Promise<number> {
  const child = fork(new URL(import.meta.url), [mode]);
  try {
    const [port] = await once(child, "message");
    const peak = once(child, "message");
    const [response] = (await once(get({ host: "127.0.0.1", port }), "response")) as [
      IncomingMessage,
    ];
    assert.equal(response.headers["x-held"], mode === "filtered" ? "1" : undefined);
    await sleep(1000);
    let received = 0;
    let pauseAt = 0;
    for await (const chunk of response) {
      received += chunk.length;
      if (received < pauseAt) continue;
      pauseAt += 2 ** 20;
      await sleep(10);
    }
    assert.equal(received, SIZE);
    return (await peak)[0];
  } finally {
    child.kill();
  }
}

if (process.argv[2]) {
  serve(process.argv[2] === "filtered");
} else {
  const [bare, filtered] = [await peakMiB("bare"), await peakMiB("filtered")];
  console.log(`  peak RSS: bare ${bare.toFixed(0)} MiB; filtered ${filtered.toFixed(0)} MiB`);
  console.log(`  MiB added: ${judge(filtered - bare, "at most", 64)}`);
}
