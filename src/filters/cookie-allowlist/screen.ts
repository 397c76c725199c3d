import type { IncomingMessage } from "node:http";
import { type Exchange, FinalStep, findExchange } from "../../core/exchange.js";
import { report } from "../../diagnostics/report.js";
import type { MountPoint } from "../../host/mount-point.js";
import { sideChannelFilter } from "../../host/side-channels.js";
import { type Field, linesOf } from "../../http/fields.js";
import { CookieLine } from "./line.js";

declare module "../../core/exchange.js" {
  interface Shared {
    /** The rules of every `cookieAllowlist` that the request has passed. */
    cookieScreen?: Screen;
  }
}

/** Returns the `Set-Cookie` lines to send in place of `line`. */
export type CookieRule = (line: string, req: IncomingMessage, mountPoint?: MountPoint) => string[];

/** A line as the app wrote it, and what the allowlists made of it. */
interface Screened {
  readonly written: string;
  sent: readonly string[];
}

/** The allowlists on one response. */
export interface Screen {
  readonly exchange: Exchange;
  /** The one mounted last comes first. */
  readonly allowlists: { rule: CookieRule; mountPoint: MountPoint | undefined }[];
  /** The headers may be screened more than once, but a line is rewritten or reported only once. */
  screened: readonly Screened[];
}

/**
 * Puts every cookie of the response through `rule`: in its headers as they are sent, in early hints
 * and in trailers.
 *
 * @returns false if the rule is there already, because its filter is mounted twice.
 */
export function screenCookies(
  exchange: Exchange,
  rule: CookieRule,
  mountPoint: MountPoint | undefined,
): boolean {
  const screen = exchange.shared.cookieScreen;
  if (screen?.allowlists.some((each) => each.rule === rule)) return false;
  if (screen) {
    screen.allowlists.unshift({ rule, mountPoint });
  } else {
    const first: Screen = { exchange, allowlists: [{ rule, mountPoint }], screened: [] };
    exchange.shared.cookieScreen = first;
    exchange.onFinalHead("cookieAllowlist", FinalStep.removeCookies, screenHeaders, first);
    screenSideChannels(exchange);
  }
  return true;
}

function screenHeaders(screen: Screen): void {
  const { req, headers } = screen.exchange;
  const lines = headers.lines("set-cookie");
  if (lines === undefined) return;
  const known = screen.screened.length > 0 ? byLine(screen.screened) : undefined;
  const screened = lines.map((line) => {
    const written = String(line);
    return known?.get(written) ?? { written, sent: applyRules(screen, written) };
  });
  if (screened.length > 1 && screened.some(isRewritten)) spareOtherCookies(screened, req);
  screen.screened = known ? [...screen.screened, ...screened] : screened;
  const kept: string[] = [];
  for (const { sent } of screened) for (const line of sent) kept.push(line);
  headers.set("Set-Cookie", kept.length > 0 ? kept : undefined);
}

const screenSideChannels = sideChannelFilter((res, fields) => {
  const screen = findExchange(res)?.shared.cookieScreen;
  if (!screen) return fields;
  return fields.flatMap(([name, value]): Field[] => {
    if (!/^\s*set-cookie\s*$/i.test(name)) return [[name, value]];
    try {
      const kept = linesOf(value).flatMap((line) => applyRules(screen, line));
      return kept.length > 0 ? [[name, kept]] : [];
    } catch (error) {
      // Hints and trailers have no status to turn into a 500, so they just go without cookies.
      report(
        "cookieAllowlist",
        error,
        screen.exchange.req,
        "Fix the callback so that it does not throw.",
      );
      return [];
    }
  });
});

/** What became of each line that an earlier run has seen. A line that it made stays as it is. */
function byLine(earlier: readonly Screened[]): Map<string, Screened> {
  const known = new Map(earlier.map((each) => [each.written, each]));
  for (const { written, sent } of earlier) {
    for (const line of sent) known.set(line, { written, sent: [line] });
  }
  return known;
}

function applyRules({ exchange: { req }, allowlists }: Screen, written: string): string[] {
  let sent = [written];
  for (const { rule, mountPoint } of allowlists) {
    sent =
      sent.length === 1
        ? rule(sent[0] as string, req, mountPoint)
        : sent.flatMap((line) => rule(line, req, mountPoint));
  }
  return sent;
}

function isRewritten({ written, sent }: Screened): boolean {
  return sent.some((line) => line !== written);
}

/**
 * Forced attributes can give one key to two cookies that the app keeps apart. A deletion of the
 * second must then not remove the first, so it is left out.
 */
function spareOtherCookies(screened: readonly Screened[], req: IncomingMessage): void {
  /** For each key that the response has set so far, the keys that the app wrote for it. */
  const setAs = new Map<string, Set<string>>();
  for (const each of screened) {
    const writtenKey = new CookieLine(each.written).keyFor(req);
    each.sent = each.sent.filter((text) => {
      const line = new CookieLine(text);
      const key = line.keyFor(req);
      const others = setAs.get(key) ?? new Set();
      if (line.onlyExpires) return others.size === (others.has(writtenKey) ? 1 : 0);
      setAs.set(key, others.add(writtenKey));
      return true;
    });
  }
}
