import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, resolve, sep } from "node:path";
import { gunzipSync } from "node:zlib";
import express from "express";
import { expect, test } from "vitest";
import { blocksOf, pages, runBlock } from "./support/docs.js";
import { reply, stream } from "./support/hosts.js";
import { check, eventually } from "./support/table.js";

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

const recipe = (heading, ...rest) => runBlock("docs/custom-filters.md", heading, ...rest);

test("recipe: a header", async () => {
  const server = await recipe("Add a header");
  check(await server.get({ "x-filter": "1" }), { "x-hello": "World!" });
  check(await server.get(), { "x-hello": undefined });
});

test("recipe: time by route", async () => {
  await (
    await recipe("Log time against the matched route", express.Router().get("/users/:id", reply()))
  ).get({}, "/users/7");
  await eventually(() =>
    expect(console.log).toHaveBeenCalledWith(
      expect.stringMatching(/^GET \/users\/:id took \d+ms$/),
    ),
  );
});

test("recipe: a request's type", async () => {
  const server = await recipe("Correct a request's Content-Type", (req, res) => res.json(req.body));
  check(
    await server.send({
      method: "POST",
      headers: { "content-type": "text/json" },
      body: '{"a":1}',
    }),
    { body: '{"a":1}' },
  );
});

test("recipe: cookies", async () => {
  const { cookies } = await (await recipe("Set and discard cookies")).get();
  expect(cookies).toEqual([
    expect.stringMatching(/^theme=dark; Max-Age=31536000/),
    expect.stringMatching(/^skin=; Max-Age=0/),
  ]);
});

test("recipe: a charset, with a character split between chunks", async () => {
  const bytes = Buffer.from("é€");
  const handler = stream([bytes.subarray(0, 1), bytes.subarray(1)], {
    "Content-Type": "text/csv; charset=utf-8",
  });
  const response = await (await recipe("Change a text body's charset", handler)).get();
  check(response, { "content-type": "text/csv; charset=utf-16le" });
  expect(response.bytes.toString("utf16le")).toBe("é€");
});

test("recipe: GZIP", async () => {
  const server = await recipe("GZIP");
  const response = await server.get({ "accept-encoding": "gzip" });
  check(response, { "content-encoding": "gzip", vary: "Accept-Encoding" });
  expect(String(gunzipSync(response.bytes))).toBe("hello");
  check(await server.get({ "accept-encoding": "gzip;q=0" }), {
    body: "hello",
    vary: "Accept-Encoding",
  });
});

test.each([204, 205])("recipe: GZIP leaves a %i alone", async (status) => {
  const server = await recipe("GZIP", reply("", {}, status));
  check(await server.get({ "accept-encoding": "gzip" }), { status, "content-encoding": undefined });
});

test("imports point down the architecture page's list of folders", () => {
  const order = readFileSync("docs/architecture.md", "utf8").match(/(?<=^\| `src\/)[\w.]+/gm);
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
    for (const [, field] of text.matchAll(/\bshared\.(\w+)(?:\.\w+)? (?:\?\?)?= /g))
      writers[field] = new Set([...(writers[field] ?? []), dirname(file)]);
  }
  expect(Object.keys(writers).length).toBeGreaterThan(5);
  expect(Object.entries(writers).filter(([, folders]) => folders.size > 1)).toEqual([]);
});

test("the diagram of a response's progress uses the code's words", () => {
  const [{ code }] = blocksOf("docs/architecture.md", "text");
  const source = readFileSync("src/host/progress.ts", "utf8");
  const names = code.match(/\b[a-z]+[A-Z]\w+|^\w+(?=:)|nothing|head only/gm);
  expect(names.length).toBeGreaterThan(8);
  expect(names.filter((name) => !new RegExp(`[ #"]${name}[(:"]`).test(source))).toEqual([]);
});

test.each([
  ["production", { "cache-control": "private, no-cache", "server-timing": undefined }],
  ["development", { "cache-control": undefined, "server-timing": /total/ }],
])("recipe: the list for %s", async (env, expected) => {
  check(await (await recipe("A list that differs by environment", reply(), env)).get(), expected);
});

test("recipe: one route", async () => {
  const server = await recipe("A filter on one route");
  check(await server.get({}, "/export"), { status: 403, body: "Exports need an API key" });
  check(await server.get({ "x-api-key": "a" }, "/export"), { body: "hello" });
  check(await server.get({}, "/other"), { body: "hello" });
});
