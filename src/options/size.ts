/**
 * Bytes, or text such as `"64kb"` or `"1.5 GB"`. A kilobyte is 1,024 bytes, as in `express.json`.
 */
export type Size = number | string;

/** The bytes in a size that is given as text, or `undefined` if it is not one. */
export function parseSize(text: string): number | undefined {
  const [, amount, prefix] = /^(\d+(?:\.\d+)?)\s*(?:([kmgtp])i?)?b$/i.exec(text) ?? [];
  if (amount === undefined) return undefined;
  const power = prefix ? "kmgtp".indexOf(prefix.toLowerCase()) + 1 : 0;
  return Math.floor(Number(amount) * 1024 ** power);
}
