// Where each request's record goes: the options `log`, `format` and `stream`.

import type { IncomingMessage, ServerResponse } from "node:http";
import type { OptionReader } from "../../options/reader.js";
import { FORMAT_NAMES, type FormatName, formatTiming } from "./formats.js";
import type { LoggedRecord } from "./record.js";

export interface LineStream {
  write(line: string): unknown;
}

export interface Logger {
  readonly log: (record: LoggedRecord, req: IncomingMessage, res: ServerResponse) => unknown;
  /** Following the route and keeping the client's address cost time, so only some ask for them. */
  readonly needsRoute?: boolean;
  readonly needsAddress?: boolean;
}

const TO_CONSOLE: Logger = { log: (record) => console.log(formatTiming(record)) };

const OWN_FORMAT = `Use one of ${FORMAT_NAMES.join(", ")}. For any other line, write a function: timing({ log: (record, req, res) => console.log(record.method, record.url, record.status, record.headersMs, req.headers["user-agent"]) }).`;

const SKIP =
  'Skip in a function: timing({ log(record, req, res) { if (!skip(req, res)) process.stdout.write(formatTiming(record, "combined", req, res) + "\\n"); } }).';

interface LogOptions {
  log?: unknown;
  format?: unknown;
  stream?: unknown;
}

/**
 * `undefined` if nothing is to be logged.
 *
 * @internal
 */
export function readLogger(read: OptionReader<LogOptions>): Logger | undefined {
  const log = read.switchOr("log");
  const format = read.choice("format", FORMAT_NAMES, OWN_FORMAT);
  const stream = read.check("stream", isStream, "Pass something with a write method.");
  read.refuse("skip", format ? SKIP.replace("combined", format) : SKIP);
  if (log === undefined)
    return format || stream ? toStream(format, stream as LineStream) : TO_CONSOLE;

  if (log !== false && typeof log !== "function") {
    read.problem("log", "Pass a function, or false for no log.");
  } else if (format || stream) {
    const fix = `It takes the place of format and stream, so give only one or the other. In a function, formatTiming(record, "${format ?? "combined"}", req, res) gives the line.`;
    read.problem("log", fix);
  }
  if (typeof log !== "function") return undefined;
  return { log: log as Logger["log"], needsRoute: true, needsAddress: true };
}

function isStream(value: unknown): boolean {
  return typeof (value as Partial<LineStream> | null)?.write === "function";
}

function toStream(format: FormatName | undefined, stream: LineStream = process.stdout): Logger {
  if (!format) return { log: (record) => stream.write(`${formatTiming(record)}\n`) };
  return {
    log: (record, req, res) => stream.write(`${formatTiming(record, format, req, res)}\n`),
    needsAddress: format !== "dev" && format !== "tiny",
  };
}
