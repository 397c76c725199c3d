/**
 * Whether a file's time, in epoch milliseconds, is one that a reproducible build gives to every
 * version: 1970, 1980, 1985, a midnight or a round number.
 */
export function isFixedTime(ms: number): boolean {
  return ms < Date.UTC(2001, 0) || ms % 86_400_000 === 0 || ms % 10_000_000 === 0;
}
