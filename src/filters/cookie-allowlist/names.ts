import type { IncomingMessage } from "node:http";
import { types } from "node:util";
import { onlyTrue } from "../../core/callbacks.js";
import { show } from "../../diagnostics/show.js";
import { hasListSyntax, type List, listItems, stateless, wildcard } from "../../options/lists.js";
import { type OptionReader, UNLIKELY_NAME } from "../../options/reader.js";

type Predicate<Req> = (name: string, req: Req) => boolean;
type Test = Predicate<IncomingMessage>;

/** Names (case-sensitive, with `*` for any text), RegExps, or a function that returns `true`. */
export type CookieNames<Req> = List<string | RegExp | Predicate<Req>>;

/** @internal */
export function readNames(read: OptionReader<object>, option: string, names: unknown): Test {
  const exact = new Set<string>();
  const tests: Test[] = [];
  for (const item of listItems(names)) {
    if (types.isRegExp(item)) {
      const pattern = stateless(item);
      tests.push((name) => pattern.test(name));
    } else if (typeof item === "function") {
      const isTrue = onlyTrue(`cookieAllowlist: ${option}`);
      tests.push((name, req) => isTrue(item(name, req), req));
    } else if (typeof item !== "string" || /[=;]|[^ -~\xa0-\uffff]/.test(item)) {
      const fix = 'List cookie names such as "session, PLAY_*", RegExps, or a function.';
      read.problem(option, fix, item);
    } else if (hasListSyntax(item)) {
      read.problem(option, "Separate cookie names with commas, or give a valid JSON array.", item);
    } else {
      if (LIKELY_MISTAKE.test(item) || UNLIKELY_NAME.test(item)) {
        read.warn(
          `${option} has ${show(item)}, which is read as one cookie name. Separate names with commas.`,
        );
      }
      if (item.includes("*")) tests.push(wildcard(item));
      else exact.add(item);
    }
  }
  return (name, req) => name !== "" && (exact.has(name) || tests.some((test) => test(name, req)));
}

/** Valid names that are more likely a mistake, such as two with only a space between them. */
const LIKELY_MISTAKE = /[^!-~]|\\|^\//;
