// `exports` in package.json names the entry points. These tests say what a new one still lacks.

import { readdirSync, readFileSync } from "node:fs";
import * as all from "http-filters";
import { expect, test } from "vitest";
import { run } from "../../support/npm.js";

/** What each path has exported in a release. None of it may change. */
const RELEASED = {
  "./cache-control": ["cacheControl"],
  "./conditional": ["conditional"],
  "./content-cache": ["contentCache", "memoryStore", "redisStore"],
  "./cookie-allowlist": ["cookieAllowlist"],
  "./cors": ["cors"],
  "./preflight": ["preflight"],
  "./ranges": ["ranges", "sendRanges"],
  "./timing": ["formatTiming", "startSpan", "timing"],
};
/** These have no path of their own. */
const CORE = {
  names: ["FilterConfigError", "beforeHeaders", "filter", "filters", "responseHeaders", "when"],
  folders: ["compose", "custom"],
};

const { exports: targets } = JSON.parse(readFileSync("package.json", "utf8"));
const paths = Object.keys(targets).filter((path) => path !== "." && !path.endsWith(".json"));

async function exportsByPath() {
  const script = `console.log(JSON.stringify(${JSON.stringify(paths)}.map((path) => [path, Object.keys(require("http-filters" + path.slice(1))).sort()])))`;
  return Object.fromEntries(
    JSON.parse(await run("test", process.execPath, "--no-warnings", "-e", script)),
  );
}

test.each(readdirSync("src/filters").filter((name) => !CORE.folders.includes(name)))(
  "src/filters/%s has its import path",
  (name) => {
    const [es, commonJs] = ["dist", "dist/cjs"].map((at) => `./${at}/filters/${name}/index.js`);
    // The order counts: a loader takes the first condition that it knows.
    const wanted = Object.entries({ import: es, "module-sync": es, module: es, default: commonJs });
    const advice = `Add "./${name}" to "exports" in package.json`;
    expect(Object.entries(targets[`./${name}`] ?? {}), advice).toEqual(wanted);
  },
);

test("each released path exports what it did, and no more", async () => {
  expect(await exportsByPath()).toMatchObject(RELEASED);
});

test("the main entry exports what the paths do, and the core", async () => {
  const wanted = [...CORE.names, ...Object.values(await exportsByPath()).flat()];
  const names = Object.keys(all).filter(
    (name) => !["default", "__esModule", "module.exports"].includes(name),
  );
  expect(names.sort(), "Export each filter from src/index.ts").toEqual(wanted.sort());
});
