import { cpSync, mkdtempSync } from "node:fs";
import { join, resolve } from "node:path";
import { inject, vi } from "vitest";

/** Loads the package once more, as a copy that shares no state with any other. */
export function anotherCopy() {
  const build = inject("build");
  if (build === "source") return vi.resetModules() && import("http-filters");
  const folder = mkdtempSync(resolve("test/node_modules/copy-"));
  cpSync("test/node_modules/http-filters", folder, { recursive: true });
  return import(join(folder, build === "cjs" ? "dist/cjs/index.js" : "dist/index.js"));
}
