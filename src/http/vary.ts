import { parse } from "vary";

/** The names in a `Vary`, in lower case. A space for a comma is a slip that must not hide a name. */
export function varyNames(vary: string | undefined): string[] {
  return vary?.toLowerCase().match(/[^\s,]+/g) ?? [];
}

/** Adds members to a `Vary`. Unlike the `vary` package, it takes whatever a handler wrote. */
export function mergeVary(vary: string | undefined, more: string): string {
  if (!vary) return more;
  const known = parse(vary.toLowerCase());
  const added = parse(more).filter((name) => !known.includes(name.toLowerCase()));
  return [...known, ...added].includes("*") ? "*" : [vary, ...added].join(", ");
}
