import type { IncomingMessage, ServerResponse } from "node:http";
import { immediate, observe } from "../../core/callbacks.js";
import { wasAborted } from "../../core/closing.js";
import { type Exchange, exchangeOf } from "../../core/exchange.js";
import { fieldName } from "../../core/filter-headers.js";
import type { Middleware } from "../../core/types.js";
import { originalUrl } from "../../http/target.js";
import { OptionReader, TOKEN } from "../../options/reader.js";
import { Clock, startSpan } from "./clock.js";
import { formatTiming, routeOf, type TimingRecord } from "./record.js";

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

  return function timing(req, res, next) {
    const exchange = exchangeOf(res);
    const clock = exchange.recall<Clock>(Clock) ?? exchange.note(Clock, new Clock());
    exchange.onHead("timing: serverTiming", ({ headers }) => {
      clock.headersMs = clock.elapsed();
      if (header) headers.put(header, String(Math.round(clock.headersMs)));
      const wanted =
        typeof serverTiming === "function"
          ? immediate("timing: serverTiming", serverTiming(req))
          : serverTiming;
      if (wanted === true) clock.publish(exchange);
    });
    if (log && exchange.claim(log)) {
      // Read now: a method override or a rewrite may follow.
      const method = req.method ?? "";
      const url = originalUrl(req);
      exchange.onClose(() => {
        clock.record ??= recordOf(exchange, clock, method, url);
        observe("timing: log", log, clock.record, req, res);
      });
    }
    next();
  };
}

function logToConsole(record: TimingRecord): void {
  console.log(formatTiming(record));
}

function recordOf(
  { req, res, sentStatus }: Exchange,
  clock: Clock,
  method: string,
  url: string,
): TimingRecord {
  return {
    method,
    url,
    route: routeOf(req, sentStatus),
    status: sentStatus,
    headersMs: sentStatus === undefined ? undefined : clock.headersMs,
    totalMs: clock.elapsed(),
    aborted: wasAborted(res),
  };
}
