/** Seconds, or text such as `"30s"`, `"5m"`, `"1h"`, `"7d"`, `"1y"`, `"2 hours"` or `"600"`. */
export type Duration = number | string;

const UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(s|secs?|seconds?)?$/i, 1],
  // A lone capital M means months to some and minutes to others, so it is not read.
  [/^m$/, 60],
  [/^(mins?|minutes?)$/i, 60],
  [/^(h|hrs?|hours?)$/i, 3600],
  [/^(d|days?)$/i, 86_400],
  [/^(w|wks?|weeks?)$/i, 604_800],
  [/^(y|yrs?|years?)$/i, 31_536_000],
];

/** Caches need not count further (RFC 9111 1.2.2). A larger number is usually milliseconds. */
const MAX_SECONDS = 2 ** 31;

/** The whole seconds in a duration, or `undefined` if it is not one. */
export function parseDuration(value: unknown): number | undefined {
  let seconds = value;
  if (typeof value === "string") {
    const [, amount, unit = ""] = /^(\d+(?:\.\d+)?|\.\d+)\s*([a-z]*)$/i.exec(value.trim()) ?? [];
    const factor = UNITS.find(([names]) => names.test(unit))?.[1] ?? Number.NaN;
    // Rounding hides binary noise: 1.1 * 3600 is not quite 3960.
    seconds = Number((Number(amount) * factor).toFixed(3));
  }
  if (typeof seconds !== "number" || !Number.isInteger(seconds)) return undefined;
  return seconds >= 0 && seconds <= MAX_SECONDS ? seconds : undefined;
}
