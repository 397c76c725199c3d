import { type Exchange, type FinalRule, Turn } from "../../core/exchange.js";
import { type HeadHook, onHead } from "../../core/stage.js";
import { debug, debugging } from "../../host/debug.js";
import { hasCompression } from "../../host/neighbours.js";
import { fieldName, linesOf } from "../../http/fields.js";
import { FILE_DEFAULT, keepCookiesPrivateIn, policyState } from "../../validation/cache-policy.js";
import { expireAfter } from "../../validation/expires.js";
import { servesRanges } from "../../validation/ranges.js";
import { addVary, settleBody } from "../../validation/vary.js";
import type { Slot } from "./cache.js";
import type { Entry } from "./entry.js";
import { selectorsOf } from "./selection.js";

export type Outcome = "hit" | "fwd=miss" | "fwd=bypass";

const CACHE_STATUS = fieldName("Cache-Status");
const CONTENT_LENGTH = fieldName("Content-Length");

const MARK: HeadHook<Outcome> = {
  source: "contentCache",
  run(exchange, outcome) {
    const { headers } = exchange;
    const others = headers.read("cache-status");
    headers.put(CACHE_STATUS, `${others ? `${others}, ` : ""}http-filters; ${outcome}`);
    settleBody(exchange);
  },
};

/** Adds our member to `Cache-Status`, after those of any cache behind us (RFC 9211 2). */
export function markOutcome(exchange: Exchange, outcome: Outcome): void {
  if (debugging) debug(exchange.req, "contentCache", outcome);
  onHead(exchange, MARK, outcome);
}

/** Whether only the handler can cut the range that this request asks for. */
export function needsHandler(exchange: Exchange, entry: Entry): boolean {
  if (exchange.req.headers.range === undefined || servesRanges(exchange)) return false;
  return entry.headers.some(([name, [unit]]) => /^accept-ranges$/i.test(name) && unit === "bytes");
}

export function sendEntry(exchange: Exchange, entry: Entry): void {
  const { req, res, headers } = exchange;
  const { body, appended = ["vary"] } = entry;
  for (const [name, lines] of entry.headers) {
    const key = name.toLowerCase();
    if (!appended.includes(key)) {
      if (lines.length === 0) headers.remove(name);
      else res.setHeader(name, lines.length === 1 ? (lines[0] as string) : [...lines]);
    } else if (key === "vary") addVary(headers, lines.join(", "));
    else res.setHeader(name, [...linesOf(res.getHeader(name)), ...lines]);
  }
  restorePolicy(exchange, entry);
  res.statusCode = 200;

  // `compression` leaves a short body alone only if it knows the length, which the miss did not.
  if (entry.streamed && req.method === "GET" && !req.headers.range && hasCompression(res)) {
    res.write(body);
    res.end();
    return;
  }
  headers.put(CONTENT_LENGTH, String(body.length));
  res.end(req.method === "HEAD" ? undefined : body);
}

function restorePolicy(exchange: Exchange, { headers, policy, hadCookie = false }: Entry): void {
  const state = policyState(exchange);
  state.hadCookie = hadCookie;
  // An entry that does not say is most likely a file's, and then the app's policy should win.
  state.fileDefault = policy?.fileDefault ?? headers.some(([, [line]]) => line === FILE_DEFAULT);
  if (policy?.route !== undefined) {
    state.owner = policy;
    state.header = policy.route ?? undefined;
  }
  if (policy?.expiresAfter !== undefined) expireAfter(exchange, policy.expiresAfter);
  keepCookiesPrivateIn(exchange, headers);
}

/** A hit, and what to do if its entry proves to have been shared too widely. */
interface Hit {
  readonly entry: Entry;
  readonly slot: Slot;
  warn(message: string): void;
}

const CHECK_VARY: FinalRule<Hit> = {
  source: "contentCache",
  turn: Turn.review,
  run(exchange, { entry, slot, warn }) {
    if (exchange.headers.read("vary") === undefined || exchange.replaced) return;
    const unknown = selectorsOf(exchange, []).filter((name) => !entry.vary.includes(name));
    if (unknown.length === 0) return;
    slot.evict();
    warn(
      `a hit varied on ${unknown.join(", ")}, which its entry did not, so the entry was dropped. Name them in every response, or in cacheControl's "vary".`,
    );
  },
};

/** Middleware further out may add to `Vary` as the head leaves, when it is too late to miss. */
export function checkVary(exchange: Exchange, hit: Hit): void {
  exchange.onFinalHead(CHECK_VARY, hit);
}
