import fc from "fast-check";

/** Checks an async property with a fixed seed, so that every run tries the same cases. */
export function holds(arbitraries, predicate, numRuns = 100) {
  const seed = Number(process.env.SEED ?? 9110);
  return fc.assert(fc.asyncProperty(...arbitraries, predicate), { seed, numRuns });
}

/** Text built from these pieces, which finds more than random characters do. */
export const textOf = (pieces, maxLength = 8) =>
  fc.string({ unit: fc.constantFrom(...pieces), maxLength, size: "max" });
