import { resolve } from "node:path";
import { defineConfig } from "vitest/config";

export default defineConfig({
  // Code that runs inside the tests, such as the manual's recipes, gets the source. Other processes
  // get the build.
  resolve: { alias: { "http-filters": resolve("src/index.ts") } },
  test: {
    include: ["test/**/*.test.ts"],
    testTimeout: 30_000,
    hookTimeout: 60_000,
    coverage: { include: ["src"], reporter: ["text", "json"], skipFull: true },
  },
});
