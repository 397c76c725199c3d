// Reading a single value, which may be text from an environment variable.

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
export const MAX_SECONDS = 2 ** 31;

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

/**
 * Express and `setTimeout` take milliseconds. This is true for a number that is round in those,
 * such as 60000 or 86400000, unless it is rounder still in seconds, as 100 days and 10 years are.
 */
export function looksLikeMilliseconds(amount: number): boolean {
  if (amount % 60_000 !== 0 || amount % 31_536_000 === 0) return false;
  return amount % 3_600_000 === 0 || amount % 86_400 !== 0;
}

/** Bytes, or text such as `"64kb"` or `"1.5 GB"`. A kilobyte is 1,024 bytes. */
export type Size = number | string;

/** The bytes in a size that is given with a unit, or `undefined` if it is not one. */
export function parseSize(text: string): number | undefined {
  const [, amount, prefix] = /^(\d+(?:\.\d+)?)\s*(?:([kmgtp])i?)?b$/i.exec(text) ?? [];
  if (amount === undefined) return undefined;
  const power = prefix ? "kmgtp".indexOf(prefix.toLowerCase()) + 1 : 0;
  return Math.floor(Number(amount) * 1024 ** power);
}

/** A whole number from `min` to `max`, given as a number or as digits. Otherwise `undefined`. */
export function parseInteger(value: unknown, min: number, max: number): number | undefined {
  const number = typeof value === "string" && /^\d+$/.test(value) ? Number(value) : value;
  const isWhole = typeof number === "number" && Number.isSafeInteger(number);
  return isWhole && number >= min && number <= max ? number : undefined;
}

/** A boolean, given as one or as the word. */
export function parseBoolean(value: unknown): boolean | undefined {
  if (typeof value === "string" && /^(?:true|false)$/i.test(value)) return /^t/i.test(value);
  return typeof value === "boolean" ? value : undefined;
}
