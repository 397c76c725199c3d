import fc from "fast-check";
import { inject } from "vitest";

export const SEED = Number(process.env.SEED ?? 9110);

/** How many cases a property tries: `full` in the whole suite, a tenth in `npm test`, or RUNS. */
export function runsOf(full) {
  const count = Number(process.env.RUNS ?? (inject("quick") ? Math.ceil(full / 10) : full));
  if (!(Number.isInteger(count) && count > 0)) throw new Error("RUNS must be a positive integer");
  return { count, isFull: count >= full };
}

/** Checks an async property with a fixed seed, so that every run tries the same cases. */
export function holds(arbitraries, predicate, runs = runsOf(100)) {
  const property = fc.asyncProperty(...arbitraries, predicate);
  return fc.assert(property, { seed: SEED, numRuns: runs.count });
}

/** Asserts that the cases reached what they were drawn to reach. A short run need not. */
export function checkCoverage(runs, assertion) {
  if (runs.isFull) assertion();
}

/** Text built from these pieces, which finds more than random characters do. */
export const textOf = (pieces, maxLength = 8) =>
  fc.string({ unit: fc.constantFrom(...pieces), maxLength, size: "max" });
