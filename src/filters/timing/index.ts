import type { IncomingMessage, ServerResponse } from "node:http";
import { immediate, observe } from "../../core/callbacks.js";
import { exchangeOf } from "../../core/exchange.js";
import { type HeadHook, onHead } from "../../core/stage.js";
import type { Middleware } from "../../core/types.js";
import { fieldName } from "../../http/fields.js";
import { OptionReader, TOKEN } from "../../options/reader.js";
import { Clock, startSpan } from "./clock.js";
import { formatTiming, type TimingRecord } from "./record.js";

export { formatTiming, startSpan, type TimingRecord };

export interface TimingOptions<
  Req extends IncomingMessage = IncomingMessage,
  Res extends ServerResponse = ServerResponse,
> {
  /** Carries the whole milliseconds until the headers. @defaultValue `"Request-Time"` */
  header?: string | false | undefined;
  /** Gets one record for each request. @defaultValue `formatTiming`'s line, on the console */
  log?: ((record: TimingRecord, req: Req, res: Res) => void) | false | undefined;
  /** Sends `Server-Timing`, always or where a function returns `true`. @defaultValue `false` */
  serverTiming?: boolean | ((req: Req) => boolean) | undefined;
}

/**
 * Times each request, sends the time in a header, and logs one line when the request is over.
 * Mount it first.
 *
 * @example
 * app.use(timing({ log: (record) => logger.info(record, formatTiming(record)) }));
 */
export function timing<
  Req extends IncomingMessage = IncomingMessage,
  Res extends ServerResponse = ServerResponse,
>(options?: TimingOptions<Req, Res>): Middleware<Req, Res> {
  const read = new OptionReader("timing", options, ["header", "log", "serverTiming"]);
  const isName = (value: unknown): boolean =>
    value === false || (typeof value === "string" && TOKEN.test(value));
  const isLog = (value: unknown): boolean => value === false || typeof value === "function";
  const isSwitch = (value: unknown): boolean => value === true || isLog(value);
  const name =
    read.check("header", isName, "Use a header name, or false for none.") ?? "Request-Time";
  const log = read.check("log", isLog, "Pass a function, or false for no log.") ?? logToConsole;
  const serverTiming =
    read.check("serverTiming", isSwitch, "Use true, false or a function.") ?? false;
  read.finish();
  const header = name === false ? undefined : fieldName(name);

  const hook: HeadHook<Clock> = {
    source: "timing: serverTiming",
    run(exchange, clock) {
      clock.headersMs = clock.elapsed();
      if (header) exchange.headers.put(header, String(Math.round(clock.headersMs)));
      const wanted =
        typeof serverTiming === "function"
          ? immediate("timing: serverTiming", serverTiming(exchange.req as Req))
          : serverTiming;
      if (wanted === true) clock.publish();
    },
  };

  function logRecord(clock: Clock): void {
    const { req, res } = clock.exchange;
    if (log) observe("timing: log", log, clock.record(), req as Req, res as Res);
  }

  return function timing(req, res, next) {
    const exchange = exchangeOf(req, res);
    const clock = exchange.recall<Clock>(Clock) ?? exchange.note(Clock, new Clock(exchange));
    onHead(exchange, hook, clock);
    if (log && exchange.claim(log)) exchange.onClose(logRecord, clock);
    next();
  };
}

function logToConsole(record: TimingRecord): void {
  console.log(formatTiming(record));
}
