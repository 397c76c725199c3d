import { expect, test, vi } from "vitest";
import { memo } from "../../src/http/memo.js";

const range = (count) => Array.from({ length: count }, (_, at) => at);

test.each([
  ["a result is computed once", ["a", "b", "a"], 2],
  ["a long key is not kept", Array(2).fill("a".repeat(501)), 2],
  ["a thousand are kept", [...range(1000), 0], 1000],
  ["results past a thousand are not all kept", [...range(1001), 0], 1002],
])("%s", (_name, keys, calls) => {
  const compute = vi.fn((key) => `<${key}>`);
  expect(keys.map(memo(compute))).toEqual(keys.map((key) => `<${key}>`));
  expect(compute).toHaveBeenCalledTimes(calls);
});
