// One connection pipelines many requests behind a cache miss that never ends, and then closes.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { type AddressInfo, connect } from "node:net";
import { setImmediate as turn } from "node:timers/promises";
import { contentCache, filters, timing } from "http-filters";
import { judge } from "./measures.js";
import { median } from "./paired.js";
import { request } from "./wire.js";

const ROUNDS = 7;

/**
 * The milliseconds from the connection's close until a new request gets its turn at the handler.
 */
async function clearUp(waiters: number): Promise<number> {
  const counts = { asked: 0, runs: 0, aborted: 0 };
  const stack = filters(
    timing({ log: () => counts.aborted++ }),
    contentCache({ validators: () => ({ etag: ++counts.asked && "v1" }) }),
  );
  const server = createServer((req, res) => stack(req, res, () => counts.runs++));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const open = (): ReturnType<typeof connect> =>
    connect((server.address() as AddressInfo).port, "127.0.0.1");
  const [leaving, staying] = [open(), open()];
  leaving.write(request({}).repeat(waiters));
  while (counts.asked < waiters) await turn();
  staying.write(request({}));
  while (counts.asked <= waiters) await turn();

  globalThis.gc?.();
  const { runs } = counts;
  const start = performance.now();
  leaving.destroy();
  while (counts.runs === runs || counts.aborted < waiters) await turn();
  const ms = performance.now() - start;
  assert.equal(counts.aborted, waiters);
  staying.destroy();
  await once(server.close(), "close");
  return ms;
}

const few: number[] = [];
const many: number[] = [];
await clearUp(40_000);
for (let round = 0; round < ROUNDS; round++) {
  few.push(await clearUp(4000));
  many.push(await clearUp(40_000));
}
const times = judge(median(many) / median(few), "at most", 10);
console.log(
  `  clearing up 4,000 and 40,000: ${median(few).toFixed(0)} to ${median(many).toFixed(0)} ms; times ${times}`,
);
