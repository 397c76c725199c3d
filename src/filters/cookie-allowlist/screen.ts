import type { IncomingMessage } from "node:http";
import {
  type Exchange,
  type FinalRule,
  findExchange,
  PerResponse,
  Turn,
} from "../../core/exchange.js";
import { report } from "../../diagnostics/report.js";
import { sideChannelFilter } from "../../host/side-channels.js";
import { cookieName, trimBlanks } from "../../http/cookies.js";
import { type Field, fieldName, linesOf } from "../../http/fields.js";

/** Gives the `Set-Cookie` line to send in place of `line`, or `undefined` to drop it. */
export type CookieRule = (line: string, req: IncomingMessage) => string | undefined;

/** The allowlists on one response. */
interface Screen {
  /** The one mounted last comes first. */
  readonly rules: CookieRule[];
  /**
   * The head's lines at the last run, and what each became. The head may be screened more than
   * once, but a line must be rewritten or reported only once.
   */
  judged: readonly string[];
  results: readonly (string | undefined)[];
}

const SET_COOKIE = fieldName("Set-Cookie");
const screens = new PerResponse<Screen>();

/**
 * Puts every cookie of the response through `rule`: in the final head, in early hints and in
 * trailers.
 *
 * @returns false if the rule is there already, because its filter is mounted twice.
 */
export function screenCookies(exchange: Exchange, rule: CookieRule): boolean {
  const screen = screens.get(exchange);
  if (screen?.rules.includes(rule)) return false;
  if (screen) {
    screen.rules.unshift(rule);
  } else {
    exchange.onFinalHead(SCREEN, screens.set(exchange, { rules: [rule], judged: [], results: [] }));
    screenSideChannels(exchange);
  }
  return true;
}

const SCREEN: FinalRule<Screen> = {
  label: "cookieAllowlist",
  turn: Turn.withhold,
  run({ req, headers }, screen) {
    const lines = headers.lines("set-cookie")?.map(String);
    if (lines === undefined) return;
    const { rules, judged, results } = screen;
    screen.results = lines.map((line) => {
      if (results.includes(line)) return line;
      return judged.includes(line) ? results[judged.indexOf(line)] : judge(line, rules, req);
    });
    screen.judged = lines;
    const kept = screen.results.filter((line) => line !== undefined);
    headers.put(SET_COOKIE, kept.length > 0 ? kept : undefined);
  },
};

const screenSideChannels = sideChannelFilter((res, fields) => {
  const exchange = findExchange(res) as Exchange;
  const { rules } = screens.get(exchange) as Screen;
  return fields.flatMap(([name, value]): Field[] => {
    if (!/^\s*set-cookie\s*$/i.test(name)) return [[name, value]];
    try {
      const kept = linesOf(value).flatMap((line) => judge(line, rules, exchange.req) ?? []);
      return kept.length > 0 ? [[name, kept]] : [];
    } catch (error) {
      // Hints and trailers have no status to turn into a 500, so they just go without cookies.
      report("cookieAllowlist", error, exchange.req, "Make the callback answer without failing.");
      return [];
    }
  });
});

function judge(
  line: string,
  rules: readonly CookieRule[],
  req: IncomingMessage,
): string | undefined {
  let result: string | undefined = line;
  for (const rule of rules) result &&= rule(result, req);
  return result || undefined;
}

/** Removes the cookies that fail `keep` from every view that Node has of the `Cookie` header. */
export function filterIncoming(req: IncomingMessage, keep: (name: string) => boolean): void {
  const header = req.headers.cookie;
  if (header === undefined) return;
  const dropped = new Set<string>();
  for (const pair of pairsOf(header)) {
    const name = cookieName(pair);
    if (!dropped.has(name) && !keep(name)) dropped.add(name);
  }
  if (dropped.size === 0) return;

  const without = (line: string): string =>
    pairsOf(line)
      .filter((pair) => !dropped.has(cookieName(pair)))
      .join("; ");
  req.headers.cookie = without(header);
  if (req.headers.cookie === "") delete req.headers.cookie;
  // The array must keep its length: Node builds `headersDistinct` from it, by a count that it has
  // stored.
  const raw = req.rawHeaders ?? [];
  for (let at = 0; at < raw.length; at += 2) {
    if (raw[at]?.toLowerCase() === "cookie") raw[at + 1] = without(raw[at + 1] as string);
  }
}

function pairsOf(header: string): string[] {
  return header
    .split(";")
    .map((pair) => trimBlanks(pair))
    .filter((pair) => pair !== "");
}
