// The cost of a hit of `contentCache({ ttl })`, beside `apicache` and beside no cache.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { Redis } from "ioredis";
import { type App, measure, over, type Row, us } from "./cpu-time.js";
import { judge } from "./measures.js";
import { ratio, Worker } from "./paired.js";
import { request } from "./wire.js";

// Otherwise `apicache` adds two headers of its own.
process.env.NODE_ENV = "production";

const plain = (path: string, length: RegExp): Row => ({ path, status: 200, has: [length] });
const rows = {
  "1 KB": plain("/small", /content-length: \d{3,4}\r/i),
  "100 KB": plain("/large", /content-length: 10\d{4}\r/i),
  // `apicache` keeps only the first coding that it sees, so this has a URL of its own.
  "100 KB, stored gzipped": {
    ...plain("/gzipped", /content-encoding: gzip/i),
    headers: { "Accept-Encoding": "gzip" },
  },
};
const HIT = [/Cache-Status: http-filters; hit/];
const APICACHE: App = { site: "apicache", has: [/cache-control: max-age=\d/] };

const inMemory = await measure(
  {
    ours: { site: "cached", has: HIT },
    apicache: APICACHE,
    control: APICACHE,
    bytes: { site: "finished" },
  },
  rows,
);
for (const [title, { ours, apicache, control, bytes }] of inMemory) {
  const parts = [
    `finished bytes ${us(bytes)}; apicache ${us(apicache)}; ours ${us(ours)}`,
    `ours / apicache ${judge(ratio(ours, apicache), "at most", 1.1)}`,
    `ours / finished bytes ${over(ours, bytes)}; control ${over(control, apicache)}`,
  ];
  console.log(`  ${title}: ${parts.join("; ")}`);
}

const saved = await measure(
  {
    handler: { site: "uncached" },
    hit: { site: "cached", has: HIT },
  },
  { "100 KB": rows["100 KB"] },
  0.1,
);
const revalidated = await measure(
  { handler: { site: "uncached" }, early: { site: "versioned" } },
  { "100 KB": { path: "/large", status: 304 } },
  0.1,
);
for (const [title, { handler, hit }] of saved) {
  console.log(
    `  res.json, ${title}: ${us(handler)}; a hit ${us(hit)}; ratio ${over(hit, handler)}`,
  );
}
for (const [title, { handler, early }] of revalidated) {
  console.log(
    `  Express's 304, ${title}: ${us(handler)}; an early 304 ${us(early)}; ratio ${over(early, handler)}`,
  );
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

/** The GET commands for one hit, and its time on the clock when it has the server to itself. */
async function oneAtATime(redisPort: number): Promise<string> {
  const [admin, count] = [new Redis(redisPort, "127.0.0.1"), 20_000];
  const worker = new Worker({ site: "redis", redisPort, folder: "." });
  const text = request({}, "GET", "/small");
  await worker.call("time", text, count);
  await admin.config("RESETSTAT");
  const time = await worker.call("time", text, count);
  const gets = Number(/cmdstat_get:calls=(\d+)/.exec(await admin.info("commandstats"))?.[1]);
  worker.stop();
  admin.disconnect();
  return `${gets / count} round trips and ${time.toFixed(0)} µs on the clock`;
}

const redisPort = await freePort();
const redis = spawn("redis-server", [
  "--bind",
  "127.0.0.1",
  "--port",
  `${redisPort}`,
  "--save",
  "",
]);
try {
  await once(redis, "spawn");
  await once(redis.stdout, "data");
  const apps: Record<"redis" | "memory", App> = {
    redis: { site: "redis", redisPort, has: HIT },
    memory: { site: "cached", has: HIT },
  };
  for (const [title, times] of await measure(apps, rows, 0.5)) {
    console.log(
      `  Redis, ${title}: ${us(times.redis)}; Redis / memory ${over(times.redis, times.memory)}`,
    );
  }
  console.log(`  Redis, one hit of 1 KB at a time: ${await oneAtATime(redisPort)}`);
} finally {
  redis.kill();
}
