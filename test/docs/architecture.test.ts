import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, sep } from "node:path";
import { expect, test } from "vitest";
import { blocksOf } from "../support/docs.js";

test("imports point down the architecture page's list of folders", () => {
  const order = readFileSync("docs/contributing/architecture.md", "utf8").match(
    /(?<=^\| `src\/)[\w.-]+/gm,
  );
  expect(order.toSorted()).toEqual(readdirSync("src").sort());
  const files = readdirSync("src", { recursive: true }).filter((name) => name.endsWith(".ts"));
  const upward = files.flatMap((file) => {
    const imports = readFileSync(join("src", file), "utf8").match(/(?<=from ")\.[^"]+/g) ?? [];
    const [folder, filter] = file.split(sep);
    return imports.flatMap((path) => {
      const [target, other] = join(dirname(file), path).split(sep);
      const sideways = folder === "filters" && target === "filters" && other !== filter;
      return sideways || order.indexOf(target) < order.indexOf(folder) ? `${file}: ${path}` : [];
    });
  });
  expect(upward).toEqual([]);
});

test("each field that filters share has one writer", () => {
  const files = readdirSync("src", { recursive: true }).filter((name) => name.endsWith(".ts"));
  const writers = {};
  for (const file of files) {
    const text = readFileSync(join("src", file), "utf8");
    for (const [, field] of text.matchAll(/\bshared\.(\w+)(?:\.\w+)? (?:\?\?)?=\s/g))
      writers[field] = new Set([...(writers[field] ?? []), dirname(file)]);
  }
  expect(Object.keys(writers).length).toBe(7);
  expect(Object.entries(writers).filter(([, folders]) => folders.size > 1)).toEqual([]);
});

test("the diagram of a response's progress uses the code's words", () => {
  const [{ code }] = blocksOf("docs/contributing/architecture.md", "text");
  const source = readFileSync("src/host/progress.ts", "utf8");
  const names = code.match(/\b[a-z]+[A-Z]\w+|^\w+(?=:)|nothing|head only/gm);
  expect(names.length).toBeGreaterThan(8);
  expect(names.filter((name) => !new RegExp(`[ #"]${name}[(:"]`).test(source))).toEqual([]);
});
