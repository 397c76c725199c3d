import type { IncomingMessage } from "node:http";
import { type Exchange, findExchange, Turn } from "../../core/exchange.js";
import { report } from "../../diagnostics/report.js";
import { sideChannelFilter } from "../../host/side-channels.js";
import { type Field, linesOf } from "../../http/fields.js";
import { CookieLine, haveSameKey } from "./line.js";

/** Gives the `Set-Cookie` lines to send in place of `line`. */
export type CookieRule = (line: string, req: IncomingMessage) => string[];

/** A line as the app wrote it, and what the allowlists made of it. */
interface Verdict {
  readonly written: string;
  readonly sent: readonly string[];
}

/** The allowlists on one response. */
interface Screen {
  readonly exchange: Exchange;
  /** The one mounted last comes first. */
  readonly rules: CookieRule[];
  /** The headers may be screened more than once, but a line is rewritten or reported only once. */
  verdicts: readonly Verdict[];
}

/**
 * Puts every cookie of the response through `rule`: in its headers as they are sent, in early hints
 * and in trailers.
 *
 * @returns false if the rule is there already, because its filter is mounted twice.
 */
export function screenCookies(exchange: Exchange, rule: CookieRule): boolean {
  const screen = exchange.shared.cookieScreen as Screen | undefined;
  if (screen?.rules.includes(rule)) return false;
  if (screen) {
    screen.rules.unshift(rule);
  } else {
    const first: Screen = { exchange, rules: [rule], verdicts: [] };
    exchange.shared.cookieScreen = first;
    exchange.onFinalHead("cookieAllowlist", Turn.withhold, screenHeaders, first);
    screenSideChannels(exchange);
  }
  return true;
}

function screenHeaders(screen: Screen): void {
  const { headers } = screen.exchange;
  const lines = headers.lines("set-cookie");
  if (lines === undefined) return;
  const before = screen.verdicts;
  const verdicts: Verdict[] = [];
  const kept: string[] = [];
  for (const line of lines) {
    const written = String(line);
    const verdict = recall(before, written) ?? judge(screen, written, verdicts);
    verdicts.push(verdict);
    for (const each of verdict.sent) kept.push(each);
  }
  screen.verdicts = before.length === 0 ? verdicts : [...before, ...verdicts];
  headers.set("Set-Cookie", kept.length > 0 ? kept : undefined);
}

const screenSideChannels = sideChannelFilter((res, fields) => {
  const exchange = findExchange(res) as Exchange;
  const screen = exchange.shared.cookieScreen as Screen;
  return fields.flatMap(([name, value]): Field[] => {
    if (!/^\s*set-cookie\s*$/i.test(name)) return [[name, value]];
    try {
      const kept = linesOf(value).flatMap((line) => judge(screen, line, []).sent);
      return kept.length > 0 ? [[name, kept]] : [];
    } catch (error) {
      // Hints and trailers have no status to turn into a 500, so they just go without cookies.
      report("cookieAllowlist", error, exchange.req, "Make the callback answer without failing.");
      return [];
    }
  });
});

/** The verdict on a line that an earlier run has seen, or has made. */
function recall(verdicts: readonly Verdict[], line: string): Verdict | undefined {
  if (verdicts.length === 0) return undefined;
  const source = verdicts.find(({ sent }) => sent.includes(line));
  if (source) return { written: source.written, sent: [line] };
  return verdicts.find(({ written }) => written === line);
}

function judge({ exchange: { req }, rules }: Screen, written: string, earlier: Verdict[]): Verdict {
  let sent = [written];
  for (const rule of rules) {
    sent =
      sent.length === 1 ? rule(sent[0] as string, req) : sent.flatMap((line) => rule(line, req));
  }
  if (sent.length === 0 || earlier.length === 0) return { written, sent };
  const spared = sent.filter((line) => !earlier.some((set) => undoes(line, written, set, req)));
  return { written, sent: spared };
}

/**
 * Forced attributes can give one key to two cookies that the app keeps apart. A deletion of the
 * second must then not remove the first.
 */
function undoes(line: string, written: string, set: Verdict, req: IncomingMessage): boolean {
  return (
    set.sent.some((each) => haveSameKey(each, line, req) && !new CookieLine(each).onlyExpires) &&
    !haveSameKey(set.written, written, req) &&
    new CookieLine(line).onlyExpires
  );
}
