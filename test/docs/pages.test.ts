import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { expect, test } from "vitest";
import { blocksOf, pages } from "../support/docs.js";

const folder = resolve("build/docs");
rmSync(folder, { recursive: true, force: true });
mkdirSync(folder, { recursive: true });

/** What the docs' code takes for granted. */
const GLOBALS = `
  declare const app: import("express").Express;
  declare const authenticate: import("express").RequestHandler;
  declare const handler: import("express").RequestHandler;
  declare const db: Record<string, any>;`;

test("the code in the docs compiles", () => {
  const blocks = pages.flatMap((page) =>
    // The package test compiles that block, which here would loosen the types of all the others.
    blocksOf(page, "ts")
      .filter(({ code }) => !code.includes("declare global"))
      .map(({ code }, at) => [`${page.replace(/\W/g, "-")}-${at}.ts`, code]),
  );
  expect(blocks.length).toBeGreaterThan(20);
  for (const [name, code] of [...blocks, ["globals.d.ts", GLOBALS]])
    writeFileSync(join(folder, name), code);
  const compilerOptions = { noEmit: true, declaration: false, rootDir: ".", noUnusedLocals: true };
  writeFileSync(
    join(folder, "tsconfig.json"),
    JSON.stringify({ extends: "../../tsconfig.json", compilerOptions, include: ["*.ts"] }),
  );
  const { status, stdout } = spawnSync("node_modules/.bin/tsc", ["-p", folder], {
    encoding: "utf8",
  });
  expect({ status, stdout }).toEqual({ status: 0, stdout: "" });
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
