import type { IncomingMessage, ServerResponse } from "node:http";
import { observe, onlyTrue } from "../../core/callbacks.js";
import { type Exchange, exchangeOf, findExchange } from "../../core/exchange.js";
import { onHead } from "../../core/stage.js";
import type { Middleware, MountRequest, RequestIn, ResponseIn } from "../../core/types.js";
import { warnIfAnotherCopy } from "../../host/attachment.js";
import { atMountPoint, type MountPoint, mountPointOf } from "../../host/mount-point.js";
import type { List } from "../../options/lists.js";
import { OptionReader, TOKEN } from "../../options/reader.js";
import { Clock, CountingStage, type Span } from "./clock.js";
import type { FormatName } from "./formats.js";
import { isSameLogger, type Logger, readLogger } from "./logger.js";
import type { LoggedRecord } from "./record.js";
import { readSecret } from "./redact.js";

export { formatTiming } from "./formats.js";
export type { TimingRecord } from "./record.js";

/** `string & {}` takes any text, and still lets an editor suggest the names. */
type Format = FormatName | (string & {});

export interface TimingOptions<
  Req extends IncomingMessage = IncomingMessage,
  Res extends ServerResponse = ServerResponse,
> {
  /**
   * The header that gets the milliseconds until the response headers were sent, or `false` for
   * none.
   * @defaultValue `"Request-Time"`
   */
  header?: string | false | undefined;
  /**
   * Called once for each request, when the response ends or the client leaves. `false` logs
   * nothing.
   * @defaultValue a line from `formatTiming`, on the console
   */
  log?: ((record: LoggedRecord, req: Req, res: Res) => void) | false | undefined;
  /**
   * One of morgan's named formats, or a string of its tokens, such as `":method :url :status"`.
   * @defaultValue the line of `formatTiming`
   */
  format?: Format | undefined;
  /** Your own tokens for `format`. `argument` is the text in a token's brackets. */
  tokens?:
    | Record<string, (req: Req, res: Res, argument: string | undefined) => unknown>
    | undefined;
  /** Called when the response is over. If it returns `true`, the request is not logged. */
  skip?: ((req: Req, res: Res) => unknown) | false | undefined;
  /** Gets each line, with its newline. @defaultValue standard output */
  stream?: { write(line: string): unknown } | undefined;
  /**
   * Sends the `Server-Timing` header: always, or if a function returns `true` for the request.
   * @defaultValue `false`
   */
  serverTiming?: boolean | ((req: Req) => boolean) | undefined;
  /**
   * The query and route parameters whose values are logged as `REDACTED`. `true` stands for the
   * usual names of passwords, tokens and keys, and can be listed beside your own:
   * `[true, "invite"]`.
   * @defaultValue none
   */
  redact?: boolean | List<string | true> | undefined;
}

type Predicate = (req: IncomingMessage) => boolean;

const LABEL = "timing: serverTiming";

/**
 * Times each request, sends the time in a header, and logs the line that morgan does for this
 * format. Mount it first.
 *
 * @example
 * app.use(timing("combined", { stream: accessLog, redact: true }));
 */
export function timing<
  Req extends IncomingMessage = IncomingMessage,
  Res extends ServerResponse = ServerResponse,
  App = HttpFilters.App,
>(
  format: Format,
  options?: Omit<TimingOptions<RequestIn<App, Req>, ResponseIn<App, Res>>, "format" | "log">,
): Middleware<MountRequest<Req, App>, Res>;
/**
 * Times each request, sends the time in a header, and logs one line when the request is over. Mount
 * it first.
 *
 * @example
 * app.use(timing({ log: (record) => logger.info(record, formatTiming(record)) }));
 */
export function timing<
  Req extends IncomingMessage = IncomingMessage,
  Res extends ServerResponse = ServerResponse,
  App = HttpFilters.App,
>(
  options?: TimingOptions<RequestIn<App, Req>, ResponseIn<App, Res>>,
): Middleware<MountRequest<Req, App>, Res>;
export function timing(first?: TimingOptions | Format, second?: TimingOptions): Middleware {
  const read = new OptionReader("timing", optionsFrom(first, second));
  if (typeof first === "string" && second?.format) read.problem("format", "Give it only once.");
  const name = read.switchOr("header") ?? "Request-Time";
  if (name !== false && !(typeof name === "string" && TOKEN.test(name))) {
    read.problem("header", "Use a header name, or false for none.");
  }
  const logger = readLogger(read);
  const serverTiming = read.switchOr("serverTiming") ?? false;
  if (typeof serverTiming !== "boolean" && typeof serverTiming !== "function") {
    read.problem("serverTiming", "Use true, false or a function.");
  }
  const secret = readSecret(read);
  read.finish();
  const header = typeof name === "string" ? name : undefined;
  const isTrue = onlyTrue(LABEL);

  function setHeaders(exchange: Exchange, clock: Clock): void {
    clock.headersMs = clock.elapsed();
    if (header) exchange.headers.set(header, String(Math.round(clock.headersMs)));
    if (serverTiming === true) clock.publish();
  }

  /** Like `setHeaders`, where a function decides on `Server-Timing`. */
  function askingFrom(mountPoint: MountPoint, wants: Predicate): typeof setHeaders {
    return (exchange, clock) => {
      const { req } = exchange;
      setHeaders(exchange, clock);
      const wanted = atMountPoint(req, mountPoint, () => wants(req));
      if (isTrue(wanted, req)) clock.publish();
    };
  }

  return function timing(req, res, next) {
    const exchange = exchangeOf(req, res);
    exchange.shared.clock ??= new Clock(exchange);
    const clock = exchange.shared.clock;
    if (secret) clock.hide(secret);
    if (logger?.needsRoute) clock.followRoute();
    if (logger?.needsAddress) clock.keepSocket();
    const hook =
      typeof serverTiming === "function" ? askingFrom(mountPointOf(req), serverTiming) : setHeaders;
    if (logger && !clock.countsBytes) {
      clock.countsBytes = true;
      new CountingStage(LABEL, hook, clock).join(exchange);
    } else {
      onHead(exchange, LABEL, hook, clock);
    }
    if (logger) exchange.onClose(() => clock.withSocket(() => log(logger, clock)));
    next();
  };
}

/** A request that passes the same logger twice gets one line. */
function log(logger: Logger, clock: Clock): void {
  const { req, res } = clock.exchange;
  if (clock.loggers.some((other) => isSameLogger(logger, other))) return;
  if (logger.skip?.(req, res)) return;
  clock.loggers.push(logger);
  observe("timing: log", req, logger.log, clock.record(), req, res);
}

/**
 * Starts a span for `Server-Timing`, and returns the function that ends it. Without `timing` on the
 * request it does nothing.
 *
 * @example
 * const end = startSpan(res, "db", "Load the user");
 * const user = await users.find(id);
 * end();
 */
export function startSpan(res: ServerResponse, name: string, description?: string): () => void {
  const span: Span = { name: String(name), description, start: performance.now(), end: undefined };
  const clock = findExchange(res)?.shared.clock;
  if (clock) {
    clock.spans ??= [];
    clock.spans.push(span);
  } else {
    warnIfAnotherCopy(res, res.req);
  }
  return () => {
    span.end ??= performance.now();
  };
}

/** morgan takes its format first: a name, a string of tokens or a function. */
function optionsFrom(
  first: TimingOptions | Format | undefined,
  second: TimingOptions = {},
): TimingOptions {
  if (first === undefined) return second;
  if (typeof first !== "string" && typeof first !== "function") return first;
  // Anything but an object is left as it is, for the reader to refuse.
  return typeof second === "object" ? { ...second, format: first } : second;
}
