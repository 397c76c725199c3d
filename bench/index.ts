// npm run bench [-- name ...]. docs/contributing/benchmarks.md describes the method.

import { execFileSync } from "node:child_process";
import { cpus } from "node:os";
import { fileURLToPath } from "node:url";
import { measures } from "./measures.js";

/** These watch a whole process, so each is a program of its own. */
const PROGRAMS = ["paths", "hits", "startup", "profile", "heap", "stream", "upload"];
/** Parts of a measure that are programs too. */
const PARTS: Record<string, string> = { hostile: "waiters" };
const names = [...Object.keys(measures), ...PROGRAMS];
const chosen = process.argv.length > 2 ? process.argv.slice(2) : names;
const unknown = chosen.filter((name) => !names.includes(name));
if (unknown.length > 0) {
  console.error(`No such measure: ${unknown.join(", ")}. Choose from ${names.join(", ")}.`);
  process.exit(2);
}

console.log(`Node ${process.version}, ${cpus().length} x ${cpus()[0]?.model}`);
for (const name of chosen) {
  const measure = measures[name];
  for (const host of measure ? (["Connect", "Express 5"] as const) : []) {
    console.log(`\n${name}, ${host}`);
    for await (const line of measure?.(host) ?? []) console.log(`  ${line}`);
  }
  const program = measure ? PARTS[name] : name;
  if (!program) continue;
  console.log(`\n${measure ? `${name}, ${program}` : name}`);
  const path = fileURLToPath(new URL(`${program}.js`, import.meta.url));
  execFileSync(process.execPath, ["--expose-gc", path], { stdio: "inherit" });
}
