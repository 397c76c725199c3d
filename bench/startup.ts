// What a user pays before the first request: the time to import, and the size of the install.

import { execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { judge } from "./measures.js";
import { median, ratio } from "./paired.js";

const PROCESSES = 41;
const PEERS = ["cors", "morgan", "response-time", "on-headers"];

const manifest = JSON.parse(readFileSync("package.json", "utf8"));
const pinned = (name: string): string => `${name}@${manifest.devDependencies[name]}`;
const root = mkdtempSync(join(tmpdir(), "http-filters-"));
// `npm run` exports settings that would point a nested npm back at this checkout.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_config_local_prefix/.test(name)),
);

function run(cwd: string, command: string, ...args: string[]): string {
  return execFileSync(command, args, { cwd, env, encoding: "utf8", stdio: "pipe" }).trim();
}

/**
 * Installs into a new folder. Gives the bytes in its files, and the bytes that they take on disk.
 */
function install(...specs: string[]): { folder: string; bytes: number; disk: number } {
  const folder = mkdtempSync(join(root, "app-"));
  writeFileSync(join(folder, "package.json"), "{}");
  run(folder, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", ...specs);
  const modules = join(folder, "node_modules");
  const all = readdirSync(modules, { recursive: true, encoding: "utf8" }).map((name) =>
    statSync(join(modules, name)),
  );
  const bytes = all.reduce((sum, each) => sum + (each.isFile() ? each.size : 0), 0);
  return { folder, bytes, disk: all.reduce((sum, each) => sum + each.blocks * 512, 0) };
}

/** In a fresh process, the milliseconds to import Express, and then these. */
function importTimes(folder: string, names: string[]): [express: number, rest: number] {
  // Reading `performance` loads modules of Node's, which would hide an import that loads them too.
  const script = `
    const now = () => Number(process.hrtime.bigint()) / 1e6;
    const start = now();
    await import("express");
    const loaded = now();
    for (const name of ${JSON.stringify(names)}) await import(name);
    const times = [loaded - start, now() - loaded];
    console.log(JSON.stringify(times));`;
  writeFileSync(join(folder, "import.mjs"), script);
  return JSON.parse(run(folder, process.execPath, "import.mjs"));
}

/** Packs a checkout as it is built now, and gives the tarball's path. */
function pack(checkout: string): string {
  const folder = mkdtempSync(join(root, "packed-"));
  run(checkout, "npm", "pack", "--ignore-scripts", "--pack-destination", folder);
  return join(folder, readdirSync(folder)[0] as string);
}

try {
  const tarball = pack(".");
  const mb = (bytes: number): string => `${(bytes / 1e6).toFixed(2)} MB`;
  const [ours, peers] = [install(tarball), install(...PEERS.map(pinned))];
  console.log(`  install: peers ${mb(peers.bytes)}, ${mb(peers.disk)} on disk`);
  console.log(
    `  ours, in MB: ${judge(ours.bytes / 1e6, "at most", 1.5)}, ${mb(ours.disk)} on disk`,
  );

  const { folder } = install(tarball, ...["express", ...PEERS].map(pinned));
  const cases = [
    { names: PEERS },
    { names: ["cors"] },
    { names: ["http-filters"], target: 0.25 },
    { names: ["http-filters/cors"], target: 0.15 },
  ].map((each) => ({ ...each, samples: [] as [number, number][] }));
  for (let round = 0; round < PROCESSES; round++) {
    for (const { names, samples } of cases) samples.push(importTimes(folder, names));
  }
  for (const { names, target, samples } of cases) {
    const share = median(samples.map(([express, rest]) => rest / express));
    const ms = (at: 0 | 1): string => `${median(samples.map((each) => each[at])).toFixed(1)} ms`;
    const verdict = target ? judge(share, "at most", target) : share.toFixed(2);
    console.log(`  ${names.join(", ")}: ${ms(1)} after Express's ${ms(0)}; share ${verdict}`);
  }
  if (process.env.RELEASE) {
    const release = pack(process.env.RELEASE);
    console.log(
      `  install over the release's: ${judge(ours.bytes / install(release).bytes, "at most", 1)}`,
    );
    const then = install(release, ...["express", ...PEERS].map(pinned)).folder;
    for (const name of ["http-filters", "http-filters/cors"]) {
      const pairs = Array.from({ length: 2 * PROCESSES }, () =>
        [folder, then].map((each) => importTimes(each, [name])[1]),
      );
      const [now, before] = [0, 1].map((at) => pairs.map((pair) => pair[at] as number)) as [
        number[],
        number[],
      ];
      const times = `${median(now).toFixed(1)} ms; the release ${median(before).toFixed(1)} ms`;
      console.log(`  ${name}: ${times}; ratio ${judge(ratio(now, before), "at most", 1)}`);
    }
  }
} finally {
  rmSync(root, { recursive: true });
}
