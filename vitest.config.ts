import { resolve } from "node:path";
import { defineConfig } from "vitest/config";

/** The build that each `--mode` tests. Without a mode, the tests get the source. */
const BUILDS: Record<string, string> = { quick: "esm", esm: "esm", cjs: "cjs" };

// `quick` is `npm test`. It leaves out test/external, most hosts and most cases of each property.
export default defineConfig(({ mode }) => {
  const build = BUILDS[mode] ?? "source";
  const quick = mode === "quick";
  return {
    resolve: { alias: build === "source" ? { "http-filters": resolve("src/index.ts") } : {} },
    oxc: { include: /\.[cm]?ts$/ },
    test: {
      include: ["test/**/*.test.ts"],
      exclude: ["**/node_modules/**", ...(quick ? ["test/external/**"] : [])],
      globalSetup: "test/support/install.ts",
      setupFiles: "test/support/warnings.ts",
      provide: { build, quick },
      // Threads start sooner. Only the programs in test/external need a process for each file.
      pool: quick ? "threads" : "forks",
      // Many tests wait for a timer or another program, so a third worker pays on two cores.
      maxWorkers: 3,
      // A failure shows the values in full.
      chaiConfig: { truncateThreshold: 0 },
      // A long run of a property takes as long as RUNS asks for.
      testTimeout: process.env.RUNS ? 0 : 60_000,
      hookTimeout: 60_000,
      coverage: { include: ["src"], reporter: ["text", "json"], skipFull: true },
    },
  };
});
