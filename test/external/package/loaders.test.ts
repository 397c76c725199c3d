// The tarball, installed outside the checkout, must give the same answers however it is loaded.

import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { transformSync } from "esbuild";
import { beforeAll, expect, test } from "vitest";
import { send } from "../../support/client.js";
import { blocksOf, readmeHeaders } from "../../support/docs.js";
import { folderWith } from "../../support/files.js";
import { install, pack, run } from "../../support/npm.js";
import { launchServer } from "../../support/programs.js";
import { A, check } from "../../support/table.js";

const MINUTES = 10 * 60_000;
const project = join(folderWith(), "project");
/** Bundles run from here, where there is no node_modules. */
const elsewhere = folderWith();
const write = (name, text) => writeFileSync(join(project, name), text);
const node = (...args) => run(project, process.execPath, ...args);
/** It leaves `require` only the CommonJS build. */
const NO_ESM = "--no-experimental-require-module";

beforeAll(async () => {
  const { express } = JSON.parse(readFileSync("package.json", "utf8")).devDependencies;
  await install(project, await pack(elsewhere), `express@${express}`, "jest@30", "webpack@5");
  cpSync("test/external/package/every-filter.cjs", join(project, "every-filter.cjs"));
  const print = "answers(lib).then((all) => console.log(JSON.stringify(all)));";
  write(
    "app.mjs",
    `import * as lib from "http-filters"; import { answers } from "./every-filter.cjs"; ${print}`,
  );
  write(
    "app.cjs",
    `const lib = require("http-filters"), { answers } = require("./every-filter.cjs"); ${print}`,
  );
}, MINUTES);

const HELLO = '"5~LPJNul-wow4m6DsqxbninhsWHlwfp0JecwQzYpOLmCQ"';
const READABLE = { spans: "total", "access-control-allow-origin": A };
const PUBLIC = { ...READABLE, "cache-control": "public, max-age=60", vary: "Cookie, Origin" };
const HANDLED = { ...PUBLIC, status: 200, body: "hello", spans: "total, db", "x-late": "1" };
const ANSWERS = {
  plain: { ...HANDLED, etag: HELLO },
  preflight: {
    ...READABLE,
    status: 204,
    body: "",
    vary: "Origin, Access-Control-Request-Method, Access-Control-Request-Headers",
    "access-control-allow-methods": "GET, HEAD, PUT, PATCH, POST, DELETE",
  },
  login: {
    ...HANDLED,
    etag: HELLO,
    "set-cookie": ["ok=1; Path=/"],
    "cache-control": "private, max-age=60",
  },
  tagged: { ...HANDLED, etag: '"v1"' },
  unchanged: { ...HANDLED, status: 304, body: "", etag: '"v1"' },
  resumed: { ...HANDLED, status: 206, body: "lo", etag: '"v1"', "content-range": "bytes 3-4/5" },
  early: { ...PUBLIC, status: 304, body: "", etag: '"v2"', vary: "Cookie, Origin" },
  stale: { ...READABLE, status: 412, body: "Precondition Failed", vary: "Origin" },
  miss: { ...HANDLED, etag: '"v2"', "cache-status": "http-filters; fwd=miss" },
  hit: { ...PUBLIC, status: 200, body: "hello", etag: '"v2"', "cache-status": "http-filters; hit" },
  loud: { ...HANDLED, body: "HELLO" },
  source: { ...HANDLED, status: 206, body: "el", "content-range": "bytes 1-2/5" },
};
const expectAnswers = (output) => expect(JSON.parse(/^\{.*/m.exec(output)[0])).toEqual(ANSWERS);

test.each([
  ["import", ["app.mjs"]],
  ["require", ["app.cjs"]],
  ["require of the CommonJS build", [NO_ESM, "app.cjs"]],
])("every filter answers through %s", async (_name, args) => expectAnswers(await node(...args)));

test("every filter answers under Jest", async () => {
  write(
    "app.test.js",
    `test("answers", async () => {
      expect(require.resolve("http-filters")).toContain("dist/cjs/");
      const all = await require("./every-filter.cjs").answers(require("http-filters"));
      process.stdout.write(JSON.stringify(all) + "\\n");
    });`,
  );
  const output = await node("node_modules/jest/bin/jest.js", "--forceExit");
  expectAnswers(output);
  expect(output).toMatch(/HttpFiltersWarning: .*cache hits will not include the handler's X-Late/);
});

test.each([
  ["app.mjs", "--format=esm", "dist/index.js"],
  ["app.cjs", "--format=cjs", "dist/index.js"],
  ["app.cjs", "--conditions=", "dist/cjs/index.js"],
])(
  "every filter answers in esbuild's bundle of %s with %s, which holds %s",
  async (entry, flag, loaded) => {
    const bundle = join(elsewhere, entry);
    // The app's own CommonJS requires Node's modules, which an ES bundle has to be told how to do.
    const banner =
      '--banner:js=const require = process.getBuiltinModule("module").createRequire("/");';
    const flags = [flag, ...(entry.endsWith("mjs") ? [banner] : []), `--outfile=${bundle}`];
    const esbuild = resolve("node_modules/.bin/esbuild");
    await run(project, esbuild, entry, "--bundle", "--platform=node", ...flags);
    expect(readFileSync(bundle, "utf8")).toContain(`http-filters/${loaded}`);
    expectAnswers(await run(elsewhere, process.execPath, bundle));
  },
);

test.each([
  ["app.mjs", {}, "dist/index.js"],
  ["app.cjs", {}, "dist/index.js"],
  ["app.cjs", { conditionNames: ["node", "require"] }, "dist/cjs/index.js"],
])(
  "every filter answers in webpack's bundle of %s with %o, which holds %s",
  async (entry, resolving, loaded) => {
    const output = { path: elsewhere, filename: "main.cjs", chunkFilename: "[id].cjs" };
    const config = { mode: "production", target: "node", entry: `./${entry}`, output };
    const script = `require("webpack")(${JSON.stringify({ ...config, resolve: resolving })}, (error, stats) =>
      console.log(error ?? stats.toString({ all: false, errors: true, warnings: true, modules: true, orphanModules: true, nestedModules: true, modulesSpace: 999, nestedModulesSpace: 999 })))`;
    const log = await node("-e", script);
    expect(log).not.toMatch(/WARNING|ERROR/);
    expect(log).toContain(`http-filters/${loaded}`);
    expectAnswers(await run(elsewhere, process.execPath, "main.cjs"));
  },
  MINUTES,
);

test.each([
  ["esm", "readme.mjs", [], "import.meta.resolve", "dist/index.js"],
  ["cjs", "readme.cjs", [NO_ESM], "require.resolve", "dist/cjs/index.js"],
])("the README's first example, as %s", async (format, file, flags, locate, loaded) => {
  const onLoopback = `const server = app.listen(0, "127.0.0.1", () =>
    console.log(${locate}("http-filters"), "http://127.0.0.1:" + server.address().port + "/"));`;
  const app = blocksOf("README.md", "js")[0].code.replace("app.listen(3000);", onLoopback);
  const code = format === "esm" ? app : transformSync(app, { format }).code;
  write(file, code);
  const server = await launchServer([...flags, join(project, file)]);
  expect(server.output).toContain(`http-filters/${loaded} `);
  const get = (headers) => send(server, { path: "/me", headers: { origin: A, ...headers } });
  const shown = readmeHeaders();
  check(await get({}), { ...shown, body: "hello" });
  check(await get({ "if-none-match": shown.etag }), { ...shown, status: 304 });
});
