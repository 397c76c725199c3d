import { parse } from "vary";

/**
 * The names in a `Vary`, in lower case. If someone left out a comma, the names on both sides count.
 */
export function varyNames(vary: string | undefined): string[] {
  return vary?.toLowerCase().match(/[^\s,]+/g) ?? [];
}

/**
 * Adds members to a `Vary`. Unlike the `vary` package, it does not throw if a handler's value is
 * invalid.
 */
export function mergeVary(vary: string | undefined, more: string): string {
  if (!vary) return more;
  const known = parse(vary.toLowerCase());
  const added = parse(more).filter((name) => !known.includes(name.toLowerCase()));
  return [...known, ...added].includes("*") ? "*" : [vary, ...added].join(", ");
}
