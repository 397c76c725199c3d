// The peak memory of a server whose slow handler takes 1 GiB, through a transform and with none.

import assert from "node:assert/strict";
import { once } from "node:events";
import { request } from "node:http";
import { Transform } from "node:stream";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { filter } from "http-filters";
import { comparePeaks, gibibyte, readSlowly, SIZE } from "./memory.js";

let transformed = 0;

const counting = filter(async (_req, next) => {
  // Long enough for an upload that ignored backpressure to fill the memory.
  await sleep(500);
  const transform = new Transform({
    transform(chunk, _encoding, done) {
      transformed += chunk.length;
      done(null, chunk);
    },
  });
  return next({ transform });
});

await comparePeaks(
  import.meta.url,
  (filtered) => (req, res) => {
    const handler = async (): Promise<unknown> =>
      res.end(JSON.stringify([await readSlowly(req), transformed]));
    if (filtered) counting(req, res, handler);
    else handler();
  },
  async (port, filtered) => {
    const upload = gibibyte().pipe(request({ host: "127.0.0.1", port, method: "PUT" }));
    const [response] = await once(upload, "response");
    assert.deepEqual(await json(response), [SIZE, filtered ? SIZE : 0]);
  },
);
