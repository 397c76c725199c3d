import { execFile } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";

/** Runs a command to its end, and gives all that it printed. */
export async function run(cwd, command, ...args) {
  // `npm test` exports settings that would point a nested npm back at this checkout.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^npm_(package|lifecycle|config_local_prefix)|^VITEST|^TARBALL/.test(name),
    ),
  );
  try {
    const { stdout, stderr } = await promisify(execFile)(command, args, {
      cwd,
      env: { ...env, NO_COLOR: "1" },
    });
    return stdout + stderr;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`);
  }
}

/** Packs the present build into `folder`. TARBALL names another to test, such as a release's. */
export async function pack(folder) {
  if (process.env.TARBALL) return resolve(process.env.TARBALL);
  const { version } = JSON.parse(readFileSync("package.json", "utf8"));
  await run(".", "npm", "pack", "--ignore-scripts", "--pack-destination", folder);
  return resolve(folder, `http-filters-${version}.tgz`);
}

export async function install(folder, ...specs) {
  if (mkdirSync(folder, { recursive: true }))
    writeFileSync(join(folder, "package.json"), '{ "private": true }');
  await run(folder, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", ...specs);
}
