// Puts the package under test in test/node_modules, where tests and the programs that they start
// find it.

import {
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join, resolve } from "node:path";
import { install, pack } from "./npm.js";

const modules = resolve("test/node_modules");
const installed = join(modules, "http-filters");

export default async function setup(project) {
  const { build, quick } = project.getProvidedContext();
  rmSync(modules, { recursive: true, force: true });
  mkdirSync(modules);
  if (build === "source") return symlinkSync(resolve("."), installed, "junction");
  if (quick) return copyBuild();

  await install("test", "--no-save", "--no-package-lock", await pack("build"));
  if (build === "cjs") removeEsBuild();
}

/** What an install would hold, without npm or its registry. The checkout has the dependencies. */
function copyBuild() {
  for (const name of ["package.json", "dist"])
    cpSync(name, join(installed, name), { recursive: true });
}

/**
 * Node prefers the ES build even for `require`, so only its absence makes every loader take the
 * other.
 */
function removeEsBuild() {
  const dist = join(installed, "dist");
  for (const name of readdirSync(dist).filter((each) => !each.endsWith("cjs")))
    rmSync(join(dist, name), { recursive: true });
  const file = join(installed, "package.json");
  const manifest = JSON.parse(readFileSync(file, "utf8"));
  for (const [path, targets] of Object.entries(manifest.exports))
    manifest.exports[path] = targets.default ?? targets;
  writeFileSync(file, JSON.stringify(manifest));
}
