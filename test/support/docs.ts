import { randomUUID } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { transformSync } from "esbuild";
import express from "express";
import { onTestFinished, vi } from "vitest";
import { listen, reply } from "./hosts.js";

export const pages = ["README.md", ...readdirSync("docs").map((name) => `docs/${name}`)];

/** The fenced blocks of one language in a page, each with the heading above it. */
export function blocksOf(page, language) {
  const blocks = [];
  let heading = "";
  const parts = /^#+ ([^\n]*)|^```(\w*)\n(.*?)^```/gms;
  for (const [, title, fence, code] of readFileSync(page, "utf8").matchAll(parts)) {
    heading = title ?? heading;
    if (fence === language) blocks.push({ heading, code });
  }
  return blocks;
}

/** The headers of the response that the README shows, as `check` takes them. */
export function readmeHeaders() {
  const [, shown] = blocksOf("README.md", "http")[0].code.split("200 OK\n");
  const lines = shown.trim().split("\n");
  const fields = lines.map((line) => line.split(": "));
  const headers = Object.fromEntries(fields.map(([name, value]) => [name.toLowerCase(), value]));
  return { ...headers, "request-time": /^\d+$/ };
}

/** What the docs' code calls `db`. */
export const db = { secret: "s", isCustomer: async (origin) => origin.endsWith(".example.com") };

/**
 * Runs the code under a heading, in an app that ends with `last`, and serves that app. `globals`
 * replaces the `app`, `handler` or `db` that the code takes for granted.
 */
export async function runBlock(page, heading, last = reply(), env = "test", globals = {}) {
  const { app = express().set("env", "test") } = globals;
  await evaluate(page, heading, env, { ...globals, app });
  return listen(app.use(last));
}

/**
 * The middleware that the code under a heading mounts with `app.use` or `app.post`, less `handler`.
 */
export async function mountsOf(page, heading) {
  const [mounts, handler] = [[], reply()];
  const use = (...list) => mounts.push(...list.filter((each) => typeof each === "function"));
  await evaluate(page, heading, "test", { app: { use, post: use, get() {} }, handler });
  return mounts.filter((each) => each !== handler);
}

/**
 * The code under a heading, as a function of the `app` and the other names that it takes for
 * granted.
 */
export async function blockAsFunction(page, heading) {
  const { code } = blocksOf(page, "ts").find((block) => block.heading === heading);
  const modules = {};
  for (const [, name] of code.matchAll(/from "(.*)"/g)) {
    modules[name] = { ...(await import(name)), __esModule: true };
  }
  const script = transformSync(code, { loader: "ts", format: "cjs" }).code;
  const run = new Function("require", "app", "db", "handler", "authenticate", script);
  const pass = (_req, _res, next) => next();
  return (app, { db, handler }) => run((name) => modules[name], app, db, handler, pass);
}

async function evaluate(page, heading, env, globals) {
  const { code } = blocksOf(page, "ts").find((block) => block.heading === heading);
  // From there, "http-filters" is the package under test.
  mkdirSync("test/.recipes", { recursive: true });
  const file = resolve(`test/.recipes/${randomUUID()}.mts`);
  writeFileSync(file, code);
  const { app, handler = reply(), authenticate = (_req, _res, next) => next() } = globals;
  for (const level of ["log", "warn"]) vi.spyOn(console, level).mockImplementation(() => {});
  vi.stubGlobal("app", app).stubGlobal("handler", handler).stubGlobal("authenticate", authenticate);
  vi.stubGlobal("db", { ...db, ...globals.db });
  vi.stubEnv("NODE_ENV", env);
  onTestFinished(() => void vi.unstubAllGlobals().unstubAllEnvs().restoreAllMocks());
  await import(file).finally(() => rmSync(file));
}

const DIFFERENCES = readFileSync("docs/differences.md", "utf8");

/** A test may allow only a difference that the manual lists. This throws unless it has that row. */
export function difference(row) {
  if (!DIFFERENCES.includes(`\n| ${row} |`)) throw new Error(`No row "${row}" in the differences`);
  return true;
}
