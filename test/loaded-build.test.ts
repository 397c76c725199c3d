// Which files the rest of the suite is testing.

import { resolve } from "node:path";
import { cors } from "http-filters";
import { expect, inject, test } from "vitest";
import { run } from "./support/npm.js";
import { thrownBy } from "./support/table.js";

const build = inject("build");
const [inTests, inPrograms] = {
  source: ["src/options/reader.ts", "dist/core.js"],
  esm: Array(2).fill("test/node_modules/http-filters/dist/core.js"),
  cjs: Array(2).fill("test/node_modules/http-filters/dist/cjs/core.js"),
}[build];

test(`the tests load the ${build} build`, () => {
  expect(thrownBy(() => cors({})).stack).toContain(resolve(inTests));
});

test.each(["import", "require"])("%s in a child process loads that build too", async (load) => {
  const script = `Promise.resolve(${load}("http-filters")).then((lib) => lib.cors({})).catch(console.log)`;
  expect(await run("test", process.execPath, "-e", script)).toContain(resolve(inPrograms));
});
