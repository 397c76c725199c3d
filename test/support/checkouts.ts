import { cpSync, symlinkSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { run } from "./npm.js";

const lendTools = (folder) => symlinkSync(resolve("node_modules"), join(folder, "node_modules"));

/** Makes a repository of this checkout's files, which builds with this checkout's tools. */
export async function copyCheckout(folder) {
  const left = ["node_modules", "dist", "build", ".git", ".recipes"];
  cpSync(".", folder, { recursive: true, filter: (path) => !left.includes(basename(path)) });
  const git = (...args) => run(folder, "git", ...args);
  await git("init", "-q");
  await git("add", "-A");
  const settings = ["user.name=test", "user.email=test@example.com", "commit.gpgsign=false"];
  await git(...settings.flatMap((each) => ["-c", each]), "commit", "-qm", "Copy");
  lendTools(folder);
}

/**
 * Builds an earlier release from this repository's history, and gives the path of its main file.
 */
export async function buildRelease(commit, folder) {
  await run(".", "git", "archive", "--output", join(folder, "release.tar"), commit);
  await run(folder, "tar", "-xf", "release.tar");
  lendTools(folder);
  await run(folder, "npm", "run", "build");
  return join(folder, "dist/index.js");
}
