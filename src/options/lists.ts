// Lists in options, and the patterns that their items may be.

/** An array, a `Set`, one item, or one string of items: with commas, a line each, or as JSON. */
export type List<Item = string> = string | Item | readonly Item[] | ReadonlySet<Item>;

/** For items that cannot hold a space or a semicolon, those separate too. */
export const WORDS = /[\s,;]+/;

/** The items of a `List`, with strings split, trimmed and unquoted, and empty ones left out. */
export function listItems(list: unknown, separator = /[,\r\n]/): unknown[] {
  const items: unknown[] = Array.isArray(list) || list instanceof Set ? [...list] : [list];
  return items.flatMap((item) => {
    if (typeof item !== "string") return [item];
    const text = unquote(item);
    const array = parseArray(text);
    if (array) return listItems(array, separator);
    return text.split(separator).flatMap((part) => unquote(part) || []);
  });
}

/** Trimmed, and without quotes around the whole, which `docker --env-file` leaves on a value. */
export function unquote(text: string): string {
  const trimmed = text.trim();
  const [, quote = "", inner = ""] = /^(["'])(.*)\1$/s.exec(trimmed) ?? [];
  const whole = quote !== "" && (!inner.includes(quote) || parseArray(inner.trim()));
  return whole ? inner.trim() : trimmed;
}

function parseArray(text: string): unknown[] | undefined {
  try {
    return text.startsWith("[") ? JSON.parse(text) : undefined;
  } catch {
    return undefined;
  }
}

/** Whether an item still has a bracket or a quote on it, which shows that its list was misread. */
export function hasListSyntax(item: string): boolean {
  return /^[[{]|["`\u2018\u2019\u201c\u201d]|^'|'$|^[^[]*\]$/.test(item);
}

/** A copy without the `g` and `y` flags, which make `test` remember its last call. */
export function stateless(pattern: RegExp): RegExp {
  return new RegExp(pattern.source, pattern.flags.replace(/[gy]/g, ""));
}

/** Matches text against a pattern with `*`, in one pass. A RegExp would backtrack. */
export function wildcard(pattern: string): (name: string) => boolean {
  const [first = "", ...middle] = pattern.split("*");
  const last = middle.pop() as string;
  return (name) => {
    if (!name.startsWith(first) || !name.endsWith(last)) return false;
    let at = first.length;
    for (const part of middle) {
      const found = name.indexOf(part, at);
      if (found === -1) return false;
      at = found + part.length;
    }
    return at <= name.length - last.length;
  };
}
