// The tokens of a format string, such as `:method` and `:req[user-agent]`. They have the names and
// the meanings of morgan's, and each returns text that is already escaped.

import type { IncomingMessage, ServerResponse } from "node:http";
import { findExchange } from "../../core/exchange.js";
import { textOf } from "../../http/fields.js";
import { memo } from "../../http/memo.js";
import { parseInteger } from "../../options/values.js";
import { NONE, text, word } from "./escape.js";
import type { TimingRecord } from "./record.js";

export type Print = (record: TimingRecord, req: IncomingMessage, res: ServerResponse) => string;

/** Takes the text in the token's brackets. If that is wrong, it returns what to write instead. */
export type Token = (argument: string | undefined) => Print | string;

export const BUILT_IN_TOKENS: Readonly<Record<string, Token>> = {
  bytes: () => (record) => String(record.bytes ?? NONE),
  date: (format = "web") => DATES.get(format) ?? "Use :date[clf], :date[iso] or :date[web].",
  "http-version": () => (_record, req) => `${req.httpVersionMajor}.${req.httpVersionMinor}`,
  // This is the method that the routes saw, after any override.
  method: () => (_record, req) => text(req.method),
  pid: () => () => String(process.pid),
  referrer: () => referrer,
  "remote-addr": () => address,
  "remote-user": () => user,
  req: requestHeader,
  res: responseHeader,
  "response-time": (digits) => milliseconds(digits, (record) => record.headersMs),
  route: () => (record) => text(record.route),
  status: () => (record) => String(record.status ?? NONE),
  "total-time": (digits) =>
    milliseconds(digits, ({ status, totalMs }) => (status === undefined ? undefined : totalMs)),
  url: () => (record) => text(record.url),
  "user-agent": () => (_record, req) => text(req.headers["user-agent"]),
};

function requestHeader(name: string | undefined): Print | string {
  if (name === undefined) return "Name the header, as in :req[accept].";
  const key = name.toLowerCase();
  return (_record, { headers }, res) =>
    Object.hasOwn(headers, key) ? redactedText(textOf(headers[key]), res) : NONE;
}

/**
 * It is the header that the app has set. Node's own, such as the length of a bare `end`, is not.
 */
function responseHeader(name: string | undefined): Print | string {
  if (name === undefined) return "Name the header, as in :res[content-length].";
  return ({ status }, _req, res) =>
    status === undefined ? NONE : redactedText(textOf(res.getHeader(name) || undefined), res);
}

function milliseconds(
  digits: string | undefined,
  pick: (record: TimingRecord) => number | undefined,
): Print | string {
  const count = parseInteger(digits ?? 3, 0, 100);
  if (count === undefined) return "Give the number of decimals, as in :response-time[0].";
  return (record) => pick(record)?.toFixed(count) ?? NONE;
}

/** A path, a URL or a query, alone or inside a header such as `Link`. */
const HAS_URL = /(?:^|[<=\s])(?:\/|https?:\/\/)|[?#]/i;

/** Any header or token of the app's may hold a URL, which `redact` must then cover. */
export function redactedText(value: string | undefined, res: ServerResponse): string {
  const clock = findExchange(res)?.shared.clock;
  return text(value && clock?.redacts && HAS_URL.test(value) ? clock.redactUrl(value) : value);
}

const referrer: Print = (_record, { headers }, res) =>
  redactedText(textOf(headers.referer || headers.referrer), res);

/** Express's `req.ip` follows its `trust proxy` setting, so it may be a client's text. */
const address: Print = (_record, req) => {
  const { ip } = req as { ip?: unknown };
  return word(ip && typeof ip === "string" ? ip : req.socket?.remoteAddress);
};

/** The name in `Authorization: Basic` (RFC 7617 2). */
const user: Print = (_record, { headers: { authorization } }) => {
  const encoded = authorization && /^basic +([\w.~+/-]+=*)$/i.exec(authorization)?.[1];
  if (!encoded) return NONE;
  return word(/^[^:]*(?=:)/.exec(Buffer.from(encoded, "base64").toString())?.[0]);
};

/** Such as `24/Dec/2026:10:00:00 +0000`. */
const logDate = memo((second: number) => {
  const [, day, month, year, time] = new Date(second * 1000).toUTCString().split(" ");
  return `${day}/${month}/${year}:${time} +0000`;
});

const DATES = new Map<string, Print>([
  ["clf", () => logDate(Math.floor(Date.now() / 1000))],
  ["iso", () => new Date().toISOString()],
  ["web", () => new Date().toUTCString()],
]);
