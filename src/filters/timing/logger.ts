// Where each request's record goes: the options `log`, `format`, `tokens`, `stream` and `skip`.

import type { IncomingMessage, ServerResponse } from "node:http";
import { immediate } from "../../core/callbacks.js";
import { report } from "../../diagnostics/report.js";
import { unquote } from "../../options/lists.js";
import type { OptionReader } from "../../options/reader.js";
import { compile, type Format } from "./compile.js";
import { type FormatName, formatTiming, NAMED_FORMAT_TOKENS, NAMED_FORMATS } from "./formats.js";
import type { LoggedRecord } from "./record.js";
import { BUILT_IN_TOKENS, redactedText, type Token } from "./tokens.js";

type Callback = (req: IncomingMessage, res: ServerResponse, argument?: string) => unknown;

export interface Logger {
  readonly log: (record: LoggedRecord, req: IncomingMessage, res: ServerResponse) => unknown;
  readonly skip: Callback | undefined;
  /** Two loggers with the same members here write the same line to the same place. */
  readonly identity: readonly unknown[];
  /** Following the route and keeping the client's address cost time, so only some ask for them. */
  readonly needsRoute: boolean;
  readonly needsAddress: boolean;
}

type Reader = OptionReader<
  Partial<Record<"log" | "format" | "tokens" | "stream" | "skip", unknown>>
>;

/** Returns `undefined` if nothing is to be logged. */
export function readLogger(read: Reader): Logger | undefined {
  const log = read.switchOr("log");
  const tokens = readTokens(read);
  const format = readFormat(read, tokens);
  const stream = read.check("stream", isStream, "Pass something with a write method.") as
    | Pick<NodeJS.WritableStream, "write">
    | undefined;
  const skip = readSkip(read);
  if (read.raw("tokens") !== undefined && read.raw("format") === undefined) {
    read.problem(
      "tokens",
      'Add a format that uses them, as in timing(":method :url :id", { tokens }).',
    );
  }

  if (log === undefined) {
    const print = format?.print ?? ((record) => formatTiming(record));
    const sink = stream ?? (format && process.stdout);
    const uses = (name: string): boolean => format?.names.includes(name) ?? false;
    return {
      log: sink
        ? (record, req, res) => sink.write(`${print(record, req, res)}\n`)
        : (record) => console.log(formatTiming(record)),
      skip,
      identity: [sink, format?.source, read.raw("tokens")],
      needsRoute: uses("route"),
      needsAddress: uses("remote-addr") || Object.keys(tokens).length > 0 || skip !== undefined,
    };
  }

  if (log !== false && typeof log !== "function") {
    read.problem("log", "Pass a function, or false for no log.");
  } else if (format || stream) {
    const fix = `It replaces format and stream, so pass only one or the other. In a function, formatTiming(record, "${format?.name ?? "combined"}", req, res) returns the line.`;
    read.problem("log", fix);
  }
  if (typeof log !== "function") return undefined;
  return { log: log as Logger["log"], skip, identity: [log], needsRoute: true, needsAddress: true };
}

export function isSameLogger(one: Logger, other: Logger): boolean {
  return one.identity.every((member, at) => member === other.identity[at]);
}

function isStream(value: unknown): boolean {
  return typeof (value as { write?: unknown } | null)?.write === "function";
}

const FORMAT_FIX = `Use one of ${Object.keys(NAMED_FORMATS).join(", ")}, or a string of tokens such as ":method :url :status". For any other line, write a function: timing({ log: (record, req, res) => console.log(record.method, record.url) }).`;

function readFormat(
  read: Reader,
  own: Record<string, Token>,
): (Format & { source: string; name: string | undefined }) | undefined {
  const given = read.raw("format");
  if (given === undefined) return undefined;
  if (typeof given !== "string") return read.problem("format", FORMAT_FIX);
  const name = unquote(given).toLowerCase();
  const isNamed = Object.hasOwn(NAMED_FORMATS, name);
  const source = isNamed ? NAMED_FORMATS[name as FormatName] : given;
  const format = compile(source, { ...(isNamed ? NAMED_FORMAT_TOKENS : BUILT_IN_TOKENS), ...own });
  if (format.names.length === 0) return read.problem("format", FORMAT_FIX);
  for (const [token, fix] of format.problems) read.problem("format", fix, token);
  return { ...format, source, name: isNamed ? name : undefined };
}

function readTokens(read: Reader): Record<string, Token> {
  const isObject = (value: unknown): boolean =>
    typeof value === "object" && value !== null && !(Symbol.iterator in value);
  const fix = "Pass an object of functions: { id: (req, res) => req.id }.";
  const tokens: Record<string, Token> = {};
  for (const [name, callback] of Object.entries(read.check("tokens", isObject, fix) ?? {})) {
    if (typeof callback !== "function")
      read.problem(`tokens.${name}`, "Pass a function.", callback);
    const toText: Callback = (req, res, argument) =>
      String(immediate(`timing: :${name}`, req, callback(req, res, argument)) || "");
    const call = guarded(`timing: :${name}`, 'The token was logged as "-".', toText);
    tokens[name] = (argument) => (_record, req, res) =>
      redactedText(call(req, res, argument) as string | undefined, res);
  }
  return tokens;
}

function readSkip(read: Reader): Callback | undefined {
  // As in morgan, `false` skips nothing. It comes from `skip: isTest && skipAll`.
  const skip = read.raw("skip") === false ? undefined : (read.callback("skip") as Callback);
  const call: Callback = (req, res) => immediate("timing: skip", req, skip?.(req, res));
  return skip && guarded("timing: skip", "The request was logged.", call);
}

/** If the callback fails, the result is `undefined`. Only its first failure gets a warning. */
function guarded(label: string, effect: string, callback: Callback): Callback {
  let hasFailed = false;
  return (req, res, argument) => {
    try {
      return callback(req, res, argument);
    } catch (error) {
      if (!hasFailed)
        report(
          label,
          error,
          req,
          `${effect} Fix the function so that it returns a value and does not throw.`,
        );
      hasFailed = true;
      return undefined;
    }
  };
}
