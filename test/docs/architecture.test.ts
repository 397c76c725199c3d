import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, sep } from "node:path";
import { expect, test } from "vitest";

const EXCHANGE = join("core", "exchange.js");

test("imports point down the architecture page's list of folders", () => {
  const order = readFileSync("docs/contributing/architecture.md", "utf8").match(
    /(?<=^\| `src\/)[\w.-]+/gm,
  );
  expect(order.toSorted()).toEqual(readdirSync("src").sort());
  const files = readdirSync("src", { recursive: true }).filter((name) => name.endsWith(".ts"));
  const upward = files.flatMap((file) => {
    const source = readFileSync(join("src", file), "utf8");
    const [folder, filter] = file.split(sep);
    return [...source.matchAll(/^\w+ (type )?[^;]*? from "(\.[^"]+)"/gm)].flatMap(
      ([, type, path]) => {
        const imported = join(dirname(file), path);
        // The exchange owns the host's hooks and the policy record, and both work on the exchange.
        if (type && imported === EXCHANGE && ["host", "cache-policy"].includes(folder)) return [];
        const [target, other] = imported.split(sep);
        const sideways = folder === "filters" && target === "filters" && other !== filter;
        return sideways || order.indexOf(target) < order.indexOf(folder) ? `${file}: ${path}` : [];
      },
    );
  });
  expect(upward).toEqual([]);
});
