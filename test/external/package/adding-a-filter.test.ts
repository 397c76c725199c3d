// docs/contributing/adding-a-filter.md, followed to the letter in a copy of the checkout.

import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { copyCheckout } from "../../support/checkouts.js";
import { blocksOf } from "../../support/docs.js";
import { folderWith } from "../../support/files.js";
import { run } from "../../support/npm.js";

const PAGE = "docs/contributing/adding-a-filter.md";
const copy = folderWith();

test("the guide's filter builds, passes its test, and has its import path", async () => {
  await copyCheckout(copy);
  const created = readFileSync(PAGE, "utf8").match(/(?<=^Create `)[^`]+/gm);
  const [source, tests, line] = blocksOf(PAGE, "typescript").map(({ code }) => code);
  for (const [at, code] of [source, tests].entries()) {
    mkdirSync(dirname(join(copy, created[at])), { recursive: true });
    writeFileSync(join(copy, created[at]), code);
  }
  appendFileSync(join(copy, "src/index.ts"), line);
  const manifest = join(copy, "package.json");
  const entry = blocksOf(PAGE, "json")[0].code;
  writeFileSync(
    manifest,
    readFileSync(manifest, "utf8").replace('"./cache-control": {', `${entry}$&`),
  );

  const output = await run(copy, "sh", "-ec", blocksOf(PAGE, "sh")[0].code);
  expect(output).toMatch(/Test Files +2 passed/);
}, 600_000);
