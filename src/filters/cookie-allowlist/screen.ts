import type { IncomingMessage } from "node:http";
import { type Exchange, type FinalRule, findExchange, Turn } from "../../core/exchange.js";
import { report } from "../../diagnostics/report.js";
import { sideChannelFilter } from "../../host/side-channels.js";
import { type Field, fieldName } from "../../http/fields.js";

/** Gives the `Set-Cookie` line to send in place of `line`, or `undefined` to drop it. */
export type CookieRule = (line: string, req: IncomingMessage) => string | undefined;

/** The allowlists on one response. */
interface Screen {
  /** The last mounted first. */
  rules: readonly CookieRule[];
  /** The lines of the head that have passed, and must not be rewritten or reported again. */
  passed: readonly string[] | undefined;
}

const SET_COOKIE = fieldName("Set-Cookie");

const SCREEN: FinalRule<Screen> = {
  source: "cookieAllowlist",
  turn: Turn.withhold,
  run({ req, headers }, screen) {
    const given = headers.lines("set-cookie");
    if (given === undefined) return;
    const kept = screenLines(given, screen.rules, req, screen.passed);
    // A copy: the host adds to the array that it is given.
    screen.passed = kept.slice();
    headers.put(SET_COOKIE, kept.length > 0 ? kept : undefined);
  },
};

const screenSideChannels = sideChannelFilter((res, fields) =>
  fields.flatMap(([name, value]): Field[] => {
    const exchange = findExchange(res);
    const screen = exchange?.recall<Screen>(SCREEN);
    if (!exchange || !screen || !/^\s*set-cookie\s*$/i.test(name)) return [[name, value]];
    try {
      const kept = screenLines(value, screen.rules, exchange.req);
      return kept.length > 0 ? [[name, kept]] : [];
    } catch (error) {
      // There is no status to change here, so the cookies are all that can be withheld.
      report("cookieAllowlist", error);
      return [];
    }
  }),
);

/**
 * Puts every cookie of the response through `rules`: in the final head, early hints and trailers.
 *
 * @returns false if they are there already.
 */
export function screenCookies(exchange: Exchange, rules: readonly [CookieRule]): boolean {
  const screen = exchange.recall<Screen>(SCREEN);
  if (screen?.rules.includes(rules[0])) return false;
  if (screen) {
    screen.rules = [...rules, ...screen.rules];
  } else {
    exchange.onFinalHead(SCREEN, exchange.note<Screen>(SCREEN, { rules, passed: undefined }));
    screenSideChannels(exchange);
  }
  return true;
}

function screenLines(
  value: unknown,
  rules: readonly CookieRule[],
  req: IncomingMessage,
  passed?: readonly string[],
): string[] {
  const kept: string[] = [];
  for (const given of Array.isArray(value) ? value : [value]) {
    let line: string | undefined = String(given);
    if (!passed?.includes(line)) for (const rule of rules) line &&= rule(line, req);
    if (line) kept.push(line);
  }
  return kept;
}
