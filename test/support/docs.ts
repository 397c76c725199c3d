import { randomUUID } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { Readable } from "node:stream";
import { transformSync } from "esbuild";
import express from "express";
import { onTestFinished, vi } from "vitest";
import { listen, reply } from "./hosts.js";

const inDocs = readdirSync("docs", { recursive: true }).filter((name) => name.endsWith(".md"));
export const pages = ["README.md", "CONTRIBUTING.md", ...inDocs.map((name) => `docs/${name}`)];

/** The fenced blocks of a page, or those of one language, each with the heading above it. */
export function blocksOf(page, language = undefined) {
  const blocks = [];
  let heading = "";
  const parts = /^#+ ([^\n]*)|^```(\w*)\n(.*?)^```/gms;
  for (const [, title, fence, code] of readFileSync(page, "utf8").matchAll(parts)) {
    heading = title ?? heading;
    if (code && fence === (language ?? fence)) blocks.push({ heading, language: fence, code });
  }
  return blocks;
}

/** The names that a piece of Markdown has in backticks. */
export const codeNamesIn = (text) => Array.from(text.matchAll(/`([\w/-]+)`/g), ([, name]) => name);

const NEW_APP = /const app = (?:express|connect)\(\);/;

export const isApp = ({ code }) => NEW_APP.test(code);

/** The example under a heading, less the lines that make and start its app. The test does that. */
function exampleOf(page, heading) {
  const { code } = blocksOf(page).find((block) => block.heading === heading && isApp(block));
  return code.replace(NEW_APP, "").replace("app.listen(3000);", "");
}

/** The first line, the header lines and the body of an HTTP message. */
export function parseMessage(text) {
  const [head, body] = text.trim().split("\n\n");
  const [start, ...lines] = head.split("\n");
  const fields = lines.map((line) => /^(.*?): ?(.*)/.exec(line).slice(1));
  return { start, fields: fields.map(([name, value]) => [name.toLowerCase(), value]), body };
}

/** The headers of the response that the README shows, less those that differ from run to run. */
export function readmeHeaders() {
  const { fields } = parseMessage(blocksOf("README.md", "http")[0].code);
  const lasting = fields.filter(([name]) => !/^(?:date|connection|keep-alive|content-)/.test(name));
  return { ...Object.fromEntries(lasting), "request-time": /^\d+$/ };
}

export const secret = "s";

/** The values of the examples' `declare const db`. The user is named in `Authorization`. */
export const db = {
  isCustomer: async (origin) => origin.endsWith(".example.com"),
  userOf: async (req) => ({ id: req.get("authorization"), revision: 7 }),
  profileOf: async (req) => ({ name: req.get("authorization") }),
  reportFor: async () => ({ revision: 3 }),
  findUser: async () => ({ name: "Ann" }),
  feedVersion: () => 7,
  blobs: {
    find: async () => ({
      type: "text/plain",
      hash: "9f2c",
      size: 10,
      read: (start, end) => Readable.from(["0123456789".slice(start, end + 1)]),
    }),
  },
};

/**
 * Runs the code under a heading, in an app that ends with `last`, and serves that app. `globals`
 * gives the `app`, or the values that the code declares.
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
  const code = exampleOf(page, heading);
  const modules = {};
  for (const [, name] of code.matchAll(/from "(.*)"/g)) {
    modules[name] = { ...(await import(name)), __esModule: true };
  }
  const script = transformSync(code, { loader: "ts", format: "cjs" }).code;
  const run = new Function("require", "app", "db", "handler", "authenticate", "secret", script);
  const pass = (_req, _res, next) => next();
  return (app, { db, handler }) => run((name) => modules[name], app, db, handler, pass, secret);
}

async function evaluate(page, heading, env, globals) {
  const code = exampleOf(page, heading);
  // From there, "http-filters" is the package under test.
  mkdirSync("test/.recipes", { recursive: true });
  const file = resolve(`test/.recipes/${randomUUID()}.mts`);
  writeFileSync(file, code);
  const authenticate = (_req, _res, next) => next();
  const all = { handler: reply(), authenticate, secret, ...globals, db: { ...db, ...globals.db } };
  for (const [name, value] of Object.entries(all)) vi.stubGlobal(name, value);
  for (const level of ["log", "warn"]) vi.spyOn(console, level).mockImplementation(() => {});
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
