// The server's CPU time for a whole request over real sockets, for each kind of response.

import assert from "node:assert/strict";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ORIGIN } from "./apps.js";
import { judge } from "./measures.js";
import { median, pinClient, ratio, STARTS, Worker } from "./paired.js";
import { ROUTES, type SiteSpec } from "./site.js";
import { Client, request } from "./wire.js";

const WARM_UP = 40_000;
const ROUNDS = 25;
const BATCH = 400;

interface Row {
  path: string;
  status: number;
  headers?: Record<string, string>;
}

type App = Omit<SiteSpec, "folder"> & {
  /** What each of its responses must have, to show that it does its work. */
  has?: RegExp[];
  /** Its status, where it cannot give the row's. */
  status?: number;
};

const folder = mkdtempSync(join(tmpdir(), "http-filters-"));
process.on("exit", () => rmSync(folder, { recursive: true }));
writeFileSync(join(folder, "file.css"), "a { b: c } ".repeat(400).slice(0, 4096));

/** The text of a row's request to one app. A 304 is asked for with the tag of that app's 200. */
async function requestFor(worker: Worker, app: App, row: Row): Promise<string> {
  const textWith = (more: object): string =>
    request({ Origin: ORIGIN, ...row.headers, ...more }, "GET", row.path);
  const tag = /ETag: (.*)/.exec((await worker.call("sample", textWith({}))).response)?.[1];
  const text = textWith(row.status === 304 ? { "If-None-Match": tag } : {});
  const { response } = await worker.call("sample", text);
  assert.match(response, new RegExp(`^HTTP/1.1 ${app.status ?? row.status} `));
  for (const pattern of app.has ?? []) assert.match(response, pattern);
  return text;
}

/** Microseconds for each request: by row, by app, and by round. One process serves all the rows. */
async function measure<Name extends string>(
  apps: Record<Name, App>,
  rows: Record<string, Row>,
  scale = 1,
): Promise<[string, Record<Name, number[]>][]> {
  const names = Object.keys(apps) as Name[];
  const results = Object.keys(rows).map((title): [string, Record<Name, number[]>] => [
    title,
    Object.fromEntries(names.map((name) => [name, []])) as never,
  ]);
  for (let start = 0; start < STARTS; start++) {
    const servers = await Promise.all(
      names.map(async (name) => {
        const { site, library } = apps[name];
        const worker = new Worker({ site, library, folder });
        const texts: string[] = [];
        for (const row of Object.values(rows))
          texts.push(await requestFor(worker, apps[name], row));
        const client = new Client(await worker.call("listen"));
        for (let sent = 0; sent < WARM_UP * scale; sent += BATCH * texts.length) {
          for (const text of texts) await client.send(text, BATCH);
        }
        return { name, worker, texts, client };
      }),
    );
    for (const { worker } of servers) worker.pin();
    const unpin = pinClient();
    for (let round = 0; round < ROUNDS; round++) {
      // The order rotates, so that no app always goes first.
      servers.push(...servers.splice(0, 1));
      for (const [at, [, times]] of results.entries()) {
        for (const { name, worker, texts, client } of servers) {
          const before = await worker.call("cpu");
          await client.send(texts[at] as string, BATCH);
          times[name].push(((await worker.call("cpu")) - before) / BATCH);
        }
      }
    }
    unpin();
    for (const { worker } of servers) worker.stop();
  }
  return results;
}

const us = (times: number[]): string => `${median(times).toFixed(0)} µs`;
const over = (a: number[], b: number[]): string => ratio(a, b).toFixed(2);
const JSON_200 = { path: "/users", status: 200 };
const has = [/Allow-Origin: https:\/\/app/, /Cache-Control: private, no-cache/, /-Time: \d/];
const release = process.env.RELEASE;

const stacks = await measure(
  {
    bare: { site: "bare" },
    usual: { site: "usual", has },
    control: { site: "usual", has },
    ours: { site: "ours", has },
    ...(release && { released: { site: "ours", has, library: release } }),
  } as Record<"bare" | "usual" | "control" | "ours" | "released", App>,
  {
    "res.json, 1 KB": JSON_200,
    "res.json, 304": { path: "/users", status: 304 },
    "express.static, 4 KB": { path: "/file.css", status: 200 },
    "express.static, 304": { path: "/file.css", status: 304 },
    "a piped body, 4 KB": { path: "/piped", status: 200 },
    "req.fresh before a pipe, 304": { path: "/checked", status: 304 },
  },
);
for (const [title, { bare, usual, control, ours, released }] of stacks) {
  const parts = [
    `bare ${us(bare)}; usual ${us(usual)}; ours ${us(ours)}`,
    `ours / usual ${judge(ratio(ours, usual), "at most", 0.95)}`,
    `ours / bare ${over(ours, bare)}; control ${over(control, usual)}`,
    ...(released ? [`ours / the release ${over(ours, released)}`] : []),
  ];
  console.log(`  ${title}: ${parts.join("; ")}`);
}

const alone: [App, App, Record<string, Row>][] = [
  [
    { site: "missing", has: [/fwd=miss/] },
    { site: "bare" },
    { "a miss of contentCache": JSON_200 },
  ],
  [
    { site: "ranges" },
    { site: "bare", status: 200 },
    { "a 206 from ranges()": { path: "/users", status: 206, headers: { Range: "bytes=100-" } } },
  ],
];
for (const [app, without, row] of alone) {
  for (const [title, { ours, bare }] of await measure({ ours: app, bare: without }, row)) {
    console.log(`  ${title}: bare ${us(bare)}; ours ${us(ours)}; ours / bare ${over(ours, bare)}`);
  }
}

const logs = await measure(
  { logged: { site: "logged" }, redacted: { site: "redacted" } },
  {
    "the first": { path: "/api/thing1/abc?token=abc", status: 200 },
    "the last": { path: "/users?token=abc", status: 200 },
  },
  0.25,
);
for (const [title, { logged, redacted }] of logs) {
  const cost = judge(ratio(redacted, logged), "at most", 1.3);
  console.log(`  redact, ${title} of ${ROUTES} routes: ${us(logged)} to ${us(redacted)}; ${cost}`);
}
