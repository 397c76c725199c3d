import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import {
  cacheControl,
  conditional,
  contentCache,
  cookieAllowlist,
  cors,
  timing,
} from "http-filters";
import { describe, expect, test } from "vitest";
import { blocksOf, codeNamesIn, isApp, pages } from "../support/docs.js";
import { thrownBy } from "../support/table.js";

/** Type-checks these `[name, code]` files under the project's strict settings. */
function compile(files) {
  const folder = resolve("build/docs");
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  for (const [name, code] of files) writeFileSync(join(folder, name), code);
  const compilerOptions = {
    noEmit: true,
    declaration: false,
    rootDir: ".",
    noUnusedLocals: true,
    noUnusedParameters: false,
  };
  writeFileSync(
    join(folder, "tsconfig.json"),
    JSON.stringify({ extends: "../../tsconfig.json", compilerOptions, include: ["*.ts"] }),
  );
  const { status, stdout } = spawnSync("node_modules/.bin/tsc", ["-p", folder], {
    encoding: "utf8",
  });
  return { status, stdout };
}

test("the code in the docs compiles, with nothing but what each block declares", () => {
  const blocks = pages.flatMap((page) =>
    blocksOf(page)
      .filter((block) => block.language === "ts" || isApp(block))
      // test/external/package compiles these. The first would loosen the types of all the others.
      .filter(({ code }) => !/declare global|@nestjs|"vite"/.test(code))
      .map(({ code }, at) => [`${page.replace(/\W/g, "-")}-${at}.ts`, code]),
  );
  expect(blocks.length).toBeGreaterThan(50);
  for (const [, code] of blocks) expect(code).not.toMatch(/[<:,] ?any\b/);
  expect(compile(blocks)).toEqual({ status: 0, stdout: "" });
}, 120_000);

test.each(pages)("the links in %s lead somewhere", (page) => {
  const anchorsOf = (path) =>
    readFileSync(path, "utf8")
      .match(/(?<=^#+ ).*/gm)
      .map((title) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, "")
          .replaceAll(" ", "-"),
      );
  const broken = (readFileSync(page, "utf8").match(/(?<=\]\()(?!https?:)[^)]+/g) ?? []).filter(
    (link) => {
      const [target, anchor] = link.split("#");
      const path = target ? join(dirname(page), target) : page;
      return !existsSync(path) || (anchor && !anchorsOf(path).includes(anchor));
    },
  );
  expect(broken).toEqual([]);
});

test.each(
  Object.entries({
    "cache-control": cacheControl,
    conditional,
    "content-cache": contentCache,
    "cookie-allowlist": cookieAllowlist,
    cors,
    timing,
  }),
)("the page on %s has a row for each option", (name, factory) => {
  const text = readFileSync(`docs/${name}.md`, "utf8");
  const options = /The options are (.*)\./.exec(thrownBy(() => factory({ "?": 1 })).message)[1];
  const missing = options.split(", ").filter((option) => !text.includes(`\n| \`${option}\` |`));
  expect(missing).toEqual([]);
});

describe("the table of exports", () => {
  const rows = /## Exports.*?\|---\|\n(.*?)\n\n/s
    .exec(readFileSync("docs/core.md", "utf8"))[1]
    .split("\n")
    .map((row) => row.split("|").slice(1, -1).map(codeNamesIn))
    .map(([[path], values, types]) => ({ path, names: [...values, ...types] }));

  test("has every value and type of the main entry", () => {
    const exported = readFileSync("src/index.ts", "utf8").match(/(?<!export )\w+(?=,| })/g);
    expect([...new Set(rows.flatMap(({ names }) => names))].sort()).toEqual(exported.sort());
  });

  test("names only what each path has", () => {
    const files = rows.map(({ path = "http-filters", names }, at) => [
      `exports-${at}.ts`,
      `export type { ${names} } from "${path}";`,
    ]);
    expect(compile(files)).toEqual({ status: 0, stdout: "" });
  }, 120_000);
});
