// The peak memory of a server that streams 1 GiB to a slow reader, with every filter and with none.

import assert from "node:assert/strict";
import { once } from "node:events";
import { get } from "node:http";
import { PassThrough } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { filter } from "http-filters";
import { fullStack } from "./full-stack.js";
import { comparePeaks, gibibyte, readSlowly, SIZE } from "./memory.js";

const transform = filter(async (_req, next) => {
  const result = await next();
  // Long enough for a source that ignored backpressure to fill the memory.
  await sleep(500);
  return result.pipeThrough(new PassThrough());
});
const stack = fullStack(() => {}, transform);

await comparePeaks(
  import.meta.url,
  (filtered) => (req, res) => {
    const handler = (): void => void gibibyte().pipe(res);
    if (filtered) stack(req, res, handler);
    else handler();
  },
  async (port, filtered) => {
    const [response] = await once(get({ host: "127.0.0.1", port }), "response");
    assert.equal(response.headers["x-held"], filtered ? "1" : undefined);
    assert.equal(await readSlowly(response), SIZE);
  },
);
