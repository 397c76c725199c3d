// The log lines that morgan has made familiar. Programs such as fail2ban and GoAccess read them.

import type { IncomingMessage, ServerResponse } from "node:http";
import { findExchange } from "../../core/exchange.js";
import { escapeControls, show } from "../../diagnostics/show.js";
import { textOf } from "../../http/fields.js";
import { memo } from "../../http/memo.js";
import type { TimingRecord } from "./record.js";

export const FORMAT_NAMES = ["dev", "combined", "common", "short", "tiny"] as const;

export type FormatName = (typeof FORMAT_NAMES)[number];

type Format = (record: TimingRecord, req: IncomingMessage, res: ServerResponse) => string;

/** Stands for a value that the request or the response does not have. */
const NONE = "-";

const FORMATS: Record<FormatName, Format> = {
  dev(record, req, res) {
    const start = `${target(record, req)} ${colour(record.status)}${record.status ?? NONE}${RESET}`;
    return `${RESET}${start} ${time(record)} ms - ${length(record, res)}${RESET}`;
  },
  combined: (record, req, res) =>
    `${FORMATS.common(record, req, res)} "${referer(req, res)}" "${text(req.headers["user-agent"])}"`,
  common: (record, req, res) =>
    `${address(req)} - ${user(req)} [${now()}] "${requestLine(record, req)}" ${outcome(record, res)}`,
  short: (record, req, res) =>
    `${address(req)} ${user(req)} ${requestLine(record, req)} ${outcome(record, res)} - ${time(record)} ms`,
  tiny: (record, req, res) => `${target(record, req)} ${outcome(record, res)} - ${time(record)} ms`,
};

/**
 * A record as a line in one of morgan's formats, without its newline.
 *
 * @example
 * timing({ log: (record, req, res) => logger.info(formatTiming(record, "combined", req, res)) });
 */
export function formatTiming(
  record: TimingRecord,
  format: FormatName,
  req: IncomingMessage,
  res: ServerResponse,
): string;
/**
 * A record as one log line, with control characters escaped.
 *
 * @example
 * formatTiming(record); // "GET /users/7 took 12ms and returned 200"
 */
export function formatTiming(record: TimingRecord): string;
export function formatTiming(
  record: TimingRecord,
  format?: FormatName,
  req?: IncomingMessage,
  res?: ServerResponse,
): string {
  // `records.map(formatTiming)` passes an index here.
  if (typeof format !== "string") return defaultLine(record);
  if (Object.hasOwn(FORMATS, format) && req && res) return FORMATS[format](record, req, res);
  throw new TypeError(
    `formatTiming got the format ${show(format)}. Write formatTiming(record, format, req, res), with one of ${FORMAT_NAMES.join(", ")}.`,
  );
}

function defaultLine({ method, url, status, totalMs, aborted }: TimingRecord): string {
  let outcome = status === undefined ? "was aborted" : `returned ${status}`;
  if (aborted && status !== undefined) outcome += ", then was aborted";
  return `${escapeControls(`${method} ${url}`)} took ${Math.round(totalMs)}ms and ${outcome}`;
}

/** The method is the one that the routes saw, after any override. */
function target({ url }: TimingRecord, req: IncomingMessage): string {
  return `${text(req.method)} ${text(url)}`;
}

function requestLine(record: TimingRecord, req: IncomingMessage): string {
  return `${target(record, req)} HTTP/${req.httpVersionMajor}.${req.httpVersionMinor}`;
}

function outcome(record: TimingRecord, res: ServerResponse): string {
  return `${record.status ?? NONE} ${length(record, res)}`;
}

/** The `Content-Length` that the app has set. Node's own, for a bare `end`, is not on `res`. */
function length({ status }: TimingRecord, res: ServerResponse): string {
  return status === undefined ? NONE : text(textOf(res.getHeader("content-length") || undefined));
}

function time({ headersMs }: TimingRecord): string {
  return headersMs?.toFixed(3) ?? NONE;
}

/** Express's `req.ip` follows its `trust proxy` setting, so it may be a client's text. */
function address(req: IncomingMessage): string {
  const { ip } = req as { ip?: unknown };
  return word(ip && typeof ip === "string" ? ip : req.socket?.remoteAddress);
}

/** The name in `Authorization: Basic` (RFC 7617 2). */
function user({ headers: { authorization } }: IncomingMessage): string {
  const encoded = authorization && /^basic +([\w.~+/-]+=*)$/i.exec(authorization)?.[1];
  if (!encoded) return NONE;
  return word(/^[^:]*(?=:)/.exec(Buffer.from(encoded, "base64").toString())?.[0]);
}

function referer({ headers }: IncomingMessage, res: ServerResponse): string {
  const url = textOf(headers.referer || headers.referrer);
  const clock = findExchange(res)?.shared.clock;
  return text(url && clock ? clock.redactReferer(url) : url);
}

/** Such as `24/Dec/2026:10:00:00 +0000`. */
const logDate = memo((second: number) => {
  const [, day, month, year, time] = new Date(second * 1000).toUTCString().split(" ");
  return `${day}/${month}/${year}:${time} +0000`;
});

function now(): string {
  return logDate(Math.floor(Date.now() / 1000));
}

/** See no-color.org. */
const HAS_COLOUR = !process.env.NO_COLOR;
const RESET = HAS_COLOUR ? "\x1b[0m" : "";

/** Green for success, cyan for a redirect, yellow for a client's error and red for the server's. */
function colour(status = 0): string {
  if (!HAS_COLOUR || status < 200) return RESET;
  return `\x1b[${status < 300 ? 32 : status < 400 ? 36 : status < 500 ? 33 : 31}m`;
}

const ESCAPES: Record<string, string> = {
  '"': '\\"',
  "\\": "\\\\",
  "\b": "\\b",
  "\n": "\\n",
  "\r": "\\r",
  "\t": "\\t",
  "\v": "\\v",
};

/** A client's text, escaped as Apache does, so that it cannot end its quotes or its line. */
function text(value: string | undefined): string {
  if (!value) return NONE;
  return value.replace(/[^ !#-[\]-~]/g, (char) => ESCAPES[char] ?? escapeControls(char));
}

/** For a field without quotes, where a space or a bracket would begin the next field. */
function word(value: string | undefined): string {
  return text(value).replace(/[ [\]]/g, (char) => `\\x${char.charCodeAt(0).toString(16)}`);
}
