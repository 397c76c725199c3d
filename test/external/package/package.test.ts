import { cpSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { beforeAll, describe, expect, test } from "vitest";
import { copyCheckout } from "../../support/checkouts.js";
import { blocksOf } from "../../support/docs.js";
import { folderWith } from "../../support/files.js";
import { install, run } from "../../support/npm.js";

const MINUTES = 10 * 60_000;
const root = folderWith();
const source = join(root, "source");
const consumer = join(root, "from-tarball");
const manifest = JSON.parse(readFileSync("package.json", "utf8"));
const tarball = join(root, `http-filters-${manifest.version}.tgz`);
const bin = (name) => resolve("node_modules/.bin", name);

const SERVE = `
  const stack = lib.filters(lib.cors({ origin: "*" }), lib.conditional());
  lib.memoryStore().set("a", Buffer.alloc(1), 1);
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

/** What an install of the tarball alone holds. */
const installed = { bytes: 0, packages: [] };
const shipped = (file) =>
  readFileSync(join(consumer, "node_modules/http-filters/dist", file), "utf8");

// Packing builds, so it works on a copy: other tests are using this checkout's build.
beforeAll(async () => {
  await copyCheckout(source);
  await run(source, "npm", "pack", "--pack-destination", root);
  const hosts = ["express", "@types/node", "@types/express", "@types/express4", "@types/connect"];
  // Alone first, so that npm gives our dependencies the top of the tree.
  await install(consumer, tarball);
  const modules = join(consumer, "node_modules");
  for (const name of readdirSync(modules, { recursive: true })) {
    const stats = statSync(join(modules, name));
    if (stats.isFile()) installed.bytes += stats.size;
  }
  installed.packages = readdirSync(modules).filter((name) => !name.startsWith("."));
  const tools = ["jest@30", "ts-jest@29", "@types/jest@30", "typescript@5"];
  await install(
    consumer,
    ...hosts.map((name) => `${name}@${manifest.devDependencies[name]}`),
    ...tools,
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
  const others = files.filter((name) => !/^dist\/.*\.(c?js|d\.ts)$/.test(name));
  expect(others.sort()).toEqual(["LICENSE", "README.md", "dist/cjs/package.json", "package.json"]);
  for (const copy of files.filter((name) => name.includes("vendor/"))) {
    const code = readFileSync(join(consumer, "node_modules/http-filters", copy), "utf8");
    expect(code).toContain("Permission is hereby granted");
  }
});

test("with its dependencies, it installs in at most 1.5 MB", () => {
  expect(installed.packages).toEqual([
    "cookie",
    "etag",
    "fresh",
    "http-filters",
    "range-parser2",
    "vary",
  ]);
  expect(installed.bytes).toBeGreaterThan(500_000);
  expect(installed.bytes).toBeLessThanOrEqual(1_500_000);
});

test.each([
  ["cjs/filters/content-cache/lru-cache.js", "lru-cache/LICENSE.md"],
  ["cjs/filters/cors/tldts.js", "tldts/LICENSE"],
  ["cjs/filters/cors/tldts.js", "tldts-core/LICENSE"],
])("%s carries %s", (file, licence) => {
  expect(shipped(file)).toContain(readFileSync(join("node_modules", licence), "utf8"));
});

test.each([
  ["lru-cache", "cjs/filters/content-cache/lru-cache.js"],
  ["tldts", "cjs/filters/cors/tldts.js"],
])("the package gives the version of its copy of %s", (name, file) => {
  const { version } = JSON.parse(readFileSync(`node_modules/${name}/package.json`, "utf8"));
  expect(shipped(file)).toContain(`/*! ${name} ${version}\n`);
  expect(shipped("../README.md")).toContain(`\`${name}\` ${version}`);
});

test("the code keeps its names and its comments, and does not import node:http", () => {
  expect(shipped("core.js")).toMatch(/\/\*\*\n[^/]*\*\/\nclass Interception /);
  for (const file of ["core.js", "index.js"])
    expect(shipped(file)).not.toMatch(/^import .*node:http/m);
});

test("a user's bundler drops the filters that are not used", async () => {
  writeFileSync(join(consumer, "timed.mjs"), 'import { timing } from "http-filters"; timing();');
  const flags = ["--bundle", "--platform=node", "--format=esm"];
  const code = await run(consumer, bin("esbuild"), "timed.mjs", ...flags);
  expect(code).toContain("Request-Time");
  const signs = [
    "Access-Control",
    "LRUCache",
    "getPublicSuffix",
    "byteranges",
    "pipeThrough",
    "If-Match",
    "allowDeletion",
    "s-maxage",
  ];
  expect(signs.filter((sign) => code.includes(sign))).toEqual([]);
});

test("http-filters/cors loads no other filter, and none of their dependencies", async () => {
  const hooks = `import { writeSync } from "node:fs"; export function load(url, context, next) { writeSync(1, url + "\\n"); return next(url, context); }`;
  const script = `require("node:module").register("data:text/javascript," + encodeURIComponent(${JSON.stringify(hooks)})); import("http-filters/cors")`;
  const loaded = await run(consumer, process.execPath, "-e", script);
  const unique = (pattern) => [...new Set(loaded.match(pattern))].sort();
  expect(unique(/(?<=dist\/filters\/)[\w-]+/g)).toEqual(["cors"]);
  expect(unique(/(?<=node_modules\/)[\w-]+/g)).toEqual(["http-filters", "vary"]);
});

test("the LRU cache and the suffix list are loaded only for those who use them", async () => {
  const script = `import("http-filters").then((lib) => {
    const loaded = () => Object.keys(require.cache).flatMap((file) => /[/](lru-cache|tldts).js$/.exec(file)?.[1] ?? []);
    const before = loaded();
    lib.memoryStore();
    lib.cors({ origin: "https://*.example.com", credentials: true });
    console.log(JSON.stringify([before, loaded()]));
  })`;
  expect(JSON.parse(await run(consumer, process.execPath, "-e", script))).toEqual([
    [],
    ["lru-cache", "tldts"],
  ]);
});

test("importing it loads none of Node's modules that only a request needs", async () => {
  const script = `await import("express");
    const before = process.moduleLoadList.length;
    await import("http-filters");
    // This one shows that the list has what is loaded.
    await import("node:timers/promises");
    const loaded = process.moduleLoadList.slice(before).join();
    console.log(loaded);`;
  writeFileSync(join(consumer, "loaded.mjs"), script);
  const loaded = await run(consumer, process.execPath, "loaded.mjs");
  expect(loaded).toContain("timers/promises");
  expect(loaded).not.toMatch(/undici|perf_hooks|navigator|fs\/(?:streams|promises)/);
});

test("it serves on a Node that has no getBuiltinModule", async () => {
  const script = `delete process.getBuiltinModule; const http = require("node:http"); import("http-filters").then((lib) => { ${SERVE} })`;
  expect(await run(consumer, process.execPath, "-e", script)).toMatch(/^\* "5~/);
});

test("on Node, require and import give the same module", async () => {
  const script = `import("http-filters").then((lib) => console.log(lib === require("http-filters"), lib.cors === require("http-filters/cors").cors))`;
  expect(await run(consumer, process.execPath, "--no-warnings", "-e", script)).toBe("true true\n");
});

const COMPILERS = {
  "TypeScript 5": join(consumer, "node_modules/.bin/tsc"),
  "the latest": bin("tsc"),
};
/** The consumer's extensions, and the settings that it is compiled with. */
const SETTINGS = [
  [["ts"], "--module commonjs --esModuleInterop"],
  [["ts", "mts"], "--module node16"],
  [["ts", "mts"], "--module nodenext"],
  [["ts"], "--module esnext --moduleResolution bundler"],
];

describe.each(Object.entries(COMPILERS))("%s", (_name, tsc) => {
  const compile = (file, settings) =>
    run(
      consumer,
      tsc,
      ...`--declaration --emitDeclarationOnly --outDir out --strict --skipDefaultLibCheck --exactOptionalPropertyTypes --types node ${settings} ${file}`.split(
        " ",
      ),
    );

  test.each(SETTINGS)(
    "compiles strict %j consumers of Express 4, Express 5 and Connect with %s",
    async (extensions, settings) => {
      const files = extensions.map((extension) => `consumer.${extension}`);
      for (const file of files) cpSync("test/external/package/consumer.ts", join(consumer, file));
      expect(await compile(files.join(" "), settings)).toBe("");
    },
    MINUTES,
  );

  test(
    "with the documented line, a callback outside a mount sees Express's request",
    async () => {
      const { code } = blocksOf("docs/core.md", "ts").find((block) =>
        block.code.includes("declare global"),
      );
      const use = `import { conditional, filters } from "http-filters";
      export const stack = filters(conditional({ validators: (req) => ({ etag: req.path }) }));`;
      writeFileSync(join(consumer, "declared.ts"), `${code}\n${use}`);
      expect(await compile("declared.ts", "--module nodenext")).toBe("");
    },
    MINUTES,
  );
});

test(
  "publint and attw are clean",
  async () => {
    expect(await run(root, bin("publint"), "run", tarball, "--strict")).toContain("All good");
    expect(await run(root, bin("attw"), tarball)).toContain("No problems found");
  },
  MINUTES,
);

/** It fails unless the subpaths share one core: the span must reach the filter's clock. */
const JEST_TEST = `
  test("serves", async () => {
    const app = express().use(timing({ log: false, serverTiming: true }), lib.ranges(), lib.conditional());
    const server = app.get("/", (_req, res) => res.send(lib.startSpan(res, "db") && "hello")).listen(0, "127.0.0.1");
    await new Promise((resolve) => server.on("listening", resolve));
    const response = await fetch("http://127.0.0.1:" + Object(server.address()).port, { headers: { range: "bytes=1-2" } });
    server.close();
    expect([await response.text(), response.headers.get("server-timing")]).toEqual(["el", expect.stringContaining("db")]);
    expect(lib.cors({ origin: "https://*.example.com", credentials: true }).name).toBe("cors");
  });`;

test.each([
  [
    "Jest with no settings",
    "plain.test.js",
    'const express = require("express"), lib = require("http-filters"), { timing } = require("http-filters/timing");',
    [],
  ],
  [
    "ts-jest with its preset",
    "typed.test.ts",
    'import express = require("express"); import * as lib from "http-filters"; import { timing } from "http-filters/timing";',
    ["--preset", "ts-jest"],
  ],
])(
  "%s loads it",
  async (_name, file, imports, flags) => {
    writeFileSync(join(consumer, file), imports + JEST_TEST);
    const output = await run(
      consumer,
      process.execPath,
      "node_modules/jest/bin/jest.js",
      file,
      ...flags,
    );
    expect(output).toMatch(/Tests: +1 passed/);
  },
  MINUTES,
);

test.each([
  ["cjs", 'const http = require("node:http"), lib = require("http-filters");'],
  ["mjs", 'import http from "node:http"; import * as lib from "http-filters";'],
])(
  "an esbuild bundle of a .%s app runs alone, with the public suffix list",
  async (extension, imports) => {
    const risky = 'lib.cors({ origin: "https://*.vercel.app", credentials: true });';
    writeFileSync(join(consumer, `entry.${extension}`), imports + risky + SERVE);
    const bundle = join(root, `bundle.${extension}`);
    const format = `--format=${extension === "cjs" ? "cjs" : "esm"}`;
    const flags = [
      "--bundle",
      "--platform=node",
      format,
      "--log-level=warning",
      `--outfile=${bundle}`,
    ];
    expect(await run(consumer, bin("esbuild"), `entry.${extension}`, ...flags)).toBe("");
    expect(await run(root, process.execPath, bundle)).toMatch(
      /^\* "5~.*anyone can register a subdomain of vercel.app/s,
    );
  },
);
