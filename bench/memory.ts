// What the measures of peak memory share: a server in a process of its own, with filters or none.

import { fork } from "node:child_process";
import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { judge } from "./measures.js";

export const SIZE = 2 ** 30;
const CHUNK = 65_536;

export function gibibyte(): Readable {
  function* chunks(): Generator<Buffer> {
    for (let sent = 0; sent < SIZE; sent += CHUNK) yield Buffer.alloc(CHUNK, "a");
  }
  return Readable.from(chunks(), { objectMode: false });
}

/** Waits a second, then reads with a pause after each MiB. Gives the number of bytes. */
export async function readSlowly(source: Readable): Promise<number> {
  await sleep(1000);
  let received = 0;
  let pauseAt = 0;
  for await (const chunk of source) {
    received += chunk.length;
    if (received < pauseAt) continue;
    pauseAt += 2 ** 20;
    await sleep(10);
  }
  return received;
}

/** In the program at `url`, serves `app` for one request of `client`, bare and then filtered. */
export async function comparePeaks(
  url: string,
  app: (filtered: boolean) => RequestListener,
  client: (port: number, filtered: boolean) => Promise<void>,
): Promise<void> {
  if (process.argv[2]) {
    const server = createServer(app(process.argv[2] === "filtered"));
    server.prependListener("request", (_req, res) =>
      res.on("close", () => process.send?.(process.resourceUsage().maxRSS / 1024)),
    );
    server.listen(0, "127.0.0.1", () => process.send?.((server.address() as AddressInfo).port));
    return;
  }
  async function peakMiB(mode: "bare" | "filtered"): Promise<number> {
    const child = fork(new URL(url), [mode]);
    try {
      const [port] = await once(child, "message");
      const peak = once(child, "message");
      await client(port, mode === "filtered");
      return (await peak)[0];
    } finally {
      child.kill();
    }
  }
  const [bare, filtered] = [await peakMiB("bare"), await peakMiB("filtered")];
  console.log(`  peak RSS: bare ${bare.toFixed(0)} MiB; filtered ${filtered.toFixed(0)} MiB`);
  console.log(`  MiB added: ${judge(filtered - bare, "at most", 64)}`);
}
