// The default log line, and morgan's named formats. Programs such as fail2ban and GoAccess read
// those.

import type { IncomingMessage, ServerResponse } from "node:http";
import { escapeControls, show } from "../../diagnostics/show.js";
import { compile } from "./compile.js";
import type { TimingRecord } from "./record.js";
import { BUILT_IN_TOKENS, type Print, type Token } from "./tokens.js";

export type FormatName = "dev" | "combined" | "common" | "short" | "tiny";

/** See no-color.org. */
const HAS_COLOUR = !process.env.NO_COLOR;
const RESET = HAS_COLOUR ? "\x1b[0m" : "";

/** Green for success, cyan for a redirect, yellow for a client's error and red for the server's. */
function colour(status = 0): string {
  if (!HAS_COLOUR || status < 200) return RESET;
  return `\x1b[${status < 300 ? 32 : status < 400 ? 36 : status < 500 ? 33 : 31}m`;
}

const COMMON =
  ':remote-addr - :remote-user [:date[clf]] ":method :url HTTP/:http-version" :status :res[content-length]';

/** @internal */
export const NAMED_FORMATS: Readonly<Record<FormatName, string>> = {
  dev: `${RESET}:method :url :status-colour:status${RESET} :response-time ms - :res[content-length]${RESET}`,
  combined: `${COMMON} ":referrer" ":user-agent"`,
  common: COMMON,
  short:
    ":remote-addr :remote-user :method :url HTTP/:http-version :status :res[content-length] - :response-time ms",
  tiny: ":method :url :status :res[content-length] - :response-time ms",
};

/**
 * Only `dev` has this token.
 *
 * @internal
 */
export const NAMED_FORMAT_TOKENS: Readonly<Record<string, Token>> = {
  ...BUILT_IN_TOKENS,
  "status-colour": () => (record) => colour(record.status),
};

const compiled: Partial<Record<FormatName, Print>> = {};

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
  if (Object.hasOwn(NAMED_FORMATS, format) && req && res) {
    compiled[format] ??= compile(NAMED_FORMATS[format], NAMED_FORMAT_TOKENS).print;
    return compiled[format](record, req, res);
  }
  throw new TypeError(
    `formatTiming got the format ${show(format)}. Write formatTiming(record, format, req, res), with one of ${Object.keys(NAMED_FORMATS).join(", ")}.`,
  );
}

function defaultLine({ method, url, status, totalMs, aborted }: TimingRecord): string {
  let outcome = status === undefined ? "was aborted" : `returned ${status}`;
  if (aborted && status !== undefined) outcome += ", then was aborted";
  return `${escapeControls(`${method} ${url}`)} took ${Math.round(totalMs)}ms and ${outcome}`;
}
