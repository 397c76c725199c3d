import { isPolicyHeader } from "../../cache-policy/fields.js";
import { FILE_DEFAULT, policyOf } from "../../cache-policy/record.js";
import type { Exchange } from "../../core/exchange.js";
import { addVary } from "../../core/vary.js";
import { debug, debugging, type Warn } from "../../diagnostics/report.js";
import { isCompressionMounted } from "../../host/compression.js";
import { checkField } from "../../host/header-fields.js";
import { type FieldName, fieldName } from "../../http/fields.js";
import type { Slot } from "./cache.js";
import type { Entry } from "./entry.js";
import { selectorsOf } from "./selection.js";

const MEMBERS = {
  hit: "http-filters; hit",
  miss: "http-filters; fwd=miss",
  bypass: "http-filters; fwd=bypass",
};

type Outcome = keyof typeof MEMBERS;

const CACHE_STATUS = fieldName("Cache-Status");
const CONTENT_LENGTH = fieldName("Content-Length");

/** Adds our member to `Cache-Status`, after those of any cache behind us (RFC 9211 2). */
export function mark(exchange: Exchange, outcome: Outcome): void {
  const { req, headers } = exchange;
  const others = headers.read("cache-status");
  headers.put(CACHE_STATUS, others ? `${others}, ${MEMBERS[outcome]}` : MEMBERS[outcome]);
  exchange.shared.passedCache = true;
  if (debugging) debug(req, "contentCache", outcome);
}

/** Whether only the handler can cut the range that this request asks for. */
export function needsHandler(exchange: Exchange, entry: Entry): boolean {
  if (exchange.req.headers.range === undefined || exchange.shared.rangesMounted) return false;
  return entry.headers.some(([name, [unit]]) => /^accept-ranges$/i.test(name) && unit === "bytes");
}

/** An entry's headers, checked and sorted once for all its hits. */
interface Replay {
  readonly fields: readonly { field: FieldName; lines: readonly string[]; appended: boolean }[];
  readonly policyHeaders: Entry["headers"];
}

const replays = new WeakMap<Entry, Replay>();

function replayOf(entry: Entry): Replay {
  const known = replays.get(entry);
  if (known) return known;
  const { headers, appended = ["vary"] } = entry;
  const fields = headers.map(([name, lines]) => {
    checkField([name, lines]);
    const field = fieldName(name);
    return { field, lines, appended: appended.includes(field.key) };
  });
  const replay = {
    fields,
    policyHeaders: headers.filter(([name]) => isPolicyHeader(name.toLowerCase())),
  };
  replays.set(entry, replay);
  return replay;
}

export function sendEntry(exchange: Exchange, entry: Entry): void {
  const { req, res, headers } = exchange;
  const { body } = entry;
  const replay = replayOf(entry);
  for (const { field, lines, appended } of replay.fields) {
    if (appended && field.key === "vary") addVary(headers, lines.join(", "));
    else if (appended) headers.put(field, [...(headers.lines(field.key) ?? []), ...lines]);
    else headers.put(field, lines.length > 1 ? [...lines] : lines[0]);
  }
  const policy = policyOf(exchange);
  policy.adopt(replay.policyHeaders);
  // In an entry with no `policy`, the words of a file server's default are taken for that.
  const stored = entry.policy ?? { fileDefault: headers.read("cache-control") === FILE_DEFAULT };
  policy.restore(stored, entry.hadCookie === true);
  mark(exchange, "hit");
  res.statusCode = 200;

  // `compression` leaves a short body alone if it knows the length. The miss had no length, so it
  // was compressed, and the hit is sent in the same way.
  if (entry.streamed && req.method === "GET" && !req.headers.range && isCompressionMounted(res)) {
    res.write(body);
    res.end();
    return;
  }
  headers.put(CONTENT_LENGTH, String(body.length));
  // If Node writes the head from within `end`, it garbles a file name that is not ASCII.
  if (/[^ -~]/.test(headers.read("content-disposition") ?? "")) res.writeHead(200);
  res.end(req.method === "HEAD" ? undefined : body);
}

/**
 * Earlier middleware may add to `Vary` as the headers of a hit are sent. It is too late to miss then,
 * so the entry is dropped.
 */
export function checkVary(exchange: Exchange, entry: Entry, slot: Slot, warn: Warn): void {
  if (exchange.headers.read("vary") === undefined || exchange.replaced) return;
  const unknown = selectorsOf(exchange, []).filter((name) => !entry.vary.includes(name));
  if (unknown.length === 0) return;
  slot.evict();
  const message = `a hit varied on ${unknown.join(", ")}, which its entry did not, so the entry was dropped. Name them in every response, or in cacheControl's "vary".`;
  warn(message, exchange.req);
}
