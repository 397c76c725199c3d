import { types } from "node:util";
import { immediate } from "../../core/callbacks.js";
import { type List, listItems, type OptionReader, stateless } from "../../options/reader.js";

type Predicate<Req> = (name: string, req: Req) => boolean;

/** Names (case-sensitive, with `*` for any text), RegExps, or a function that returns `true`. */
export type CookieNames<Req> = List<string | RegExp | Predicate<Req>>;

export function readNames<Req>(
  read: Pick<OptionReader<object>, "problem">,
  option: string,
  names: unknown,
): Predicate<Req> {
  const exact = new Set<string>();
  const tests: Predicate<Req>[] = [];
  for (const item of listItems(names)) {
    if (types.isRegExp(item)) {
      const pattern = stateless(item);
      tests.push((name) => pattern.test(name));
    } else if (typeof item === "function") {
      tests.push((name, req) => immediate(`cookieAllowlist: ${option}`, item(name, req)) === true);
    } else if (typeof item !== "string" || /[=;\p{Cc}]/u.test(item)) {
      const fix = 'List cookie names such as "session" or "PLAY_*", RegExps, or a function.';
      read.problem(option, fix, item);
    } else if (item.includes("*")) {
      tests.push(wildcard(item));
    } else {
      exact.add(item);
    }
  }
  return (name, req) => {
    if (name === "") return false;
    if (exact.has(name)) return true;
    for (const test of tests) if (test(name, req)) return true;
    return false;
  };
}

/** Matches in one pass. A RegExp with several `.*` would backtrack on a long name. */
function wildcard(pattern: string): (name: string) => boolean {
  const [first = "", ...middle] = pattern.split("*");
  const last = middle.pop() ?? "";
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
