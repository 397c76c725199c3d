import { execFile } from "node:child_process";
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { beforeAll, expect, test } from "vitest";
import { blocksOf } from "../support/docs.js";
import { folderWith } from "../support/files.js";

const MINUTES = 10 * 60_000;
const root = folderWith();
const source = join(root, "source");
const consumer = join(root, "from-tarball");
const manifest = JSON.parse(readFileSync("package.json", "utf8"));
const tarball = join(root, `http-filters-${manifest.version}.tgz`);
const bin = (name) => resolve("node_modules/.bin", name);

async function run(cwd, command, ...args) {
  // `npm test` exports settings that would point a nested npm back at this checkout.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^npm_(package|lifecycle|config_local_prefix)/.test(name),
    ),
  );
  try {
    const { stdout, stderr } = await promisify(execFile)(command, args, {
      cwd,
      env: { ...env, NO_COLOR: "1" },
    });
    return stdout + stderr;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`);
  }
}

async function install(folder, ...specs) {
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), '{ "private": true }');
  await run(folder, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", ...specs);
}

const SERVE = `
  const stack = lib.filters(lib.cors({ origin: "*" }), lib.conditional());
  const server = http.createServer((req, res) => stack(req, res, () => res.end("hello")));
  server.listen(0, "127.0.0.1", async () => {
    const { headers } = await fetch("http://127.0.0.1:" + server.address().port);
    console.log(headers.get("access-control-allow-origin"), headers.get("etag"));
    server.close();
  });`;

async function expectToServe(folder) {
  writeFileSync(
    join(folder, "app.mjs"),
    `import http from "node:http"; import * as lib from "http-filters"; ${SERVE}`,
  );
  writeFileSync(
    join(folder, "app.cjs"),
    `const http = require("node:http"), lib = require("http-filters"); ${SERVE}`,
  );
  for (const app of ["app.mjs", "app.cjs"])
    expect(await run(folder, process.execPath, app)).toMatch(/^\* "5~/);
}

// Packing builds, so it works on a copy: other tests are using this checkout's build.
beforeAll(async () => {
  const isSource = (path) => !["node_modules", "dist", "build", ".git"].includes(basename(path));
  cpSync(".", source, { recursive: true, filter: isSource });
  await run(source, "git", "init", "-q");
  await run(source, "git", "add", "-A");
  await run(
    source,
    "git",
    "-c",
    "user.name=test",
    "-c",
    "user.email=test@example.com",
    "-c",
    "commit.gpgsign=false",
    "commit",
    "-qm",
    "Copy",
  );
  symlinkSync(resolve("node_modules"), join(source, "node_modules"));
  await run(source, "npm", "pack", "--pack-destination", root);
  const hosts = ["express", "@types/node", "@types/express", "@types/express4", "@types/connect"];
  const jest = /npm install --save-dev (.*)/
    .exec(blocksOf("docs/jest.md", "sh")[0].code)[1]
    .split(" ");
  await install(
    consumer,
    tarball,
    ...hosts.map((name) => `${name}@${manifest.devDependencies[name]}`),
    ...jest,
  );
}, MINUTES);

test("installed from the tarball, it serves through import and require", () =>
  expectToServe(consumer));

test(
  "installed from a git URL, it does the same",
  async () => {
    const folder = join(root, "from-git");
    await install(folder, `git+${pathToFileURL(source)}`);
    await expectToServe(folder);
  },
  MINUTES,
);

test("the tarball holds only what users need", async () => {
  const files = (await run(root, "tar", "-tzf", tarball))
    .trim()
    .replaceAll("package/", "")
    .split("\n");
  const others = files.filter((name) => !/^dist\/.*\.(js|d\.ts)$/.test(name));
  expect(others.sort()).toEqual(["LICENSE", "README.md", "package.json"]);
});

test("the exports are these, and no more", async () => {
  const paths = Object.keys(manifest.exports).filter((path) => !path.endsWith(".json"));
  const script = `console.log(JSON.stringify(${JSON.stringify(paths)}.map((path) => Object.keys(require("http-filters" + path.slice(1))))))`;
  const lists = JSON.parse(await run(consumer, process.execPath, "--no-warnings", "-e", script));
  const { ".": all, ...subpaths } = Object.fromEntries(paths.map((path, at) => [path, lists[at]]));
  expect(subpaths).toEqual({
    "./cache-control": ["cacheControl"],
    "./conditional": ["conditional"],
    "./content-cache": ["contentCache", "memoryStore", "redisStore"],
    "./cookie-allowlist": ["cookieAllowlist"],
    "./cors": ["cors"],
    "./preflight": ["preflight"],
    "./ranges": ["ranges", "sendRanges"],
    "./timing": ["formatTiming", "startSpan", "timing"],
  });
  const core = [
    "FilterConfigError",
    "beforeHeaders",
    "filter",
    "filters",
    "responseHeaders",
    "when",
  ];
  expect(all).toEqual([...core, ...Object.values(subpaths).flat()].sort());
});

test("http-filters/cors loads no other filter, and none of their dependencies", async () => {
  const hooks = `import { writeSync } from "node:fs"; export function load(url, context, next) { writeSync(1, url + "\\n"); return next(url, context); }`;
  const script = `require("node:module").register("data:text/javascript," + encodeURIComponent(${JSON.stringify(hooks)})); import("http-filters/cors")`;
  const loaded = await run(consumer, process.execPath, "-e", script);
  const unique = (pattern) => [...new Set(loaded.match(pattern))].sort();
  expect(unique(/(?<=dist\/filters\/)[\w-]+/g)).toEqual(["cors"]);
  expect(unique(/(?<=node_modules\/)[\w-]+/g)).toEqual(["cookie", "http-filters", "vary"]);
});

test(
  "a strict consumer compiles against Express 4, Express 5 and Connect",
  async () => {
    cpSync("test/package/consumer.ts", join(consumer, "consumer.mts"));
    const flags = "--noEmit --strict --exactOptionalPropertyTypes --module nodenext --types node";
    expect(await run(consumer, bin("tsc"), ...flags.split(" "), "consumer.mts")).toBe("");
  },
  MINUTES,
);

test(
  "publint and attw are clean",
  async () => {
    expect(await run(root, bin("publint"), "run", tarball, "--strict")).toContain("All good");
    expect(await run(root, bin("attw"), tarball, "--profile", "esm-only")).toContain(
      "node16 (from ESM)",
    );
  },
  MINUTES,
);

test(
  "the documented Jest setting works in CommonJS",
  async () => {
    writeFileSync(join(consumer, "jest.config.json"), blocksOf("docs/jest.md", "json")[0].code);
    writeFileSync(
      join(consumer, "app.test.js"),
      `test("loads", () => expect(require("http-filters").cors({ origin: "*" }).name).toBe("cors"));`,
    );
    expect(await run(consumer, process.execPath, "node_modules/jest/bin/jest.js")).toMatch(
      /Tests: +1 passed/,
    );
  },
  MINUTES,
);
