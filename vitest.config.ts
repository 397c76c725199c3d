import { resolve } from "node:path";
import { defineConfig } from "vitest/config";

// `--mode esm` and `--mode cjs` test that build of the packed and installed package. Without a
// mode, code that runs inside the tests gets the source, and other processes get dist/.
export default defineConfig(({ mode }) => {
  const build = mode === "esm" || mode === "cjs" ? mode : "source";
  return {
    resolve: { alias: build === "source" ? { "http-filters": resolve("src/index.ts") } : {} },
    oxc: { include: /\.[cm]?ts$/ },
    test: {
      include: ["test/**/*.test.ts"],
      globalSetup: "test/support/install.ts",
      setupFiles: "test/support/warnings.ts",
      provide: { build },
      maxWorkers: 2,
      testTimeout: 30_000,
      hookTimeout: 60_000,
      coverage: { include: ["src"], reporter: ["text", "json"], skipFull: true },
    },
  };
});
