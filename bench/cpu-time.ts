// Measures the server's CPU time for a whole request, over real sockets.

import assert from "node:assert/strict";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ORIGIN } from "./apps.js";
import { median, pinClient, ratio, STARTS, Worker } from "./paired.js";
import type { SiteSpec } from "./site.js";
import { Client, request } from "./wire.js";

const WARM_UP = 40_000;
const ROUNDS = 25;
const BATCH = 400;

export interface Row {
  path: string;
  status: number;
  headers?: Record<string, string>;
  /** What every app's response must have. */
  has?: RegExp[];
}

export type App = Omit<SiteSpec, "folder"> & {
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
  for (const pattern of [...(app.has ?? []), ...(row.has ?? [])]) assert.match(response, pattern);
  return text;
}

/** Microseconds for each request: by row, by app, and by round. One process serves all the rows. */
export async function measure<Name extends string>(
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
        const { site, library, redisPort } = apps[name];
        const worker = new Worker({ site, library, redisPort, folder });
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

export const us = (times: number[]): string => `${median(times).toFixed(0)} µs`;
export const over = (a: number[], b: number[]): string => ratio(a, b).toFixed(2);
