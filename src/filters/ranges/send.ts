import type { IncomingMessage, ServerResponse } from "node:http";
import type { Readable } from "node:stream";
import { type Exchange, exchangeOf } from "../../core/exchange.js";
import { saveFields } from "../../host/header-fields.js";
import { isRead } from "../../http/request.js";
import { judgeRequest, sendVerdict, versionOf } from "../../validation/judge.js";
import { validateResponse } from "../../validation/stage.js";
import { type Plan, planRanges } from "./plan.js";
import {
  type GivenSource,
  type OpenSource,
  openSource,
  type RangeSource,
  toReadable,
} from "./source.js";

/**
 * Sends a file, or any content that can be read from an offset, reading only the bytes asked for.
 * Set `Content-Type` first. A file gets an `ETag` and a `Last-Modified`, unless `res` has either.
 *
 * Resolves when the response is written or the client has left. A missing file rejects with an
 * error whose `status` is 404, before anything is sent.
 *
 * @example
 * app.get("/intro.mp4", (req, res) => sendRanges(req, res.type("mp4"), "media/intro.mp4"));
 */
export async function sendRanges(
  req: IncomingMessage,
  res: ServerResponse,
  source: GivenSource,
): Promise<void> {
  const content = await openSource(source);
  const status = res.statusCode;
  const restoreHeaders = saveFields(res);
  try {
    const exchange = exchangeOf(req, res);
    const plan = prepare(exchange, content);
    if (plan) await pump(exchange, content, plan);
  } catch (error) {
    if (res.headersSent) {
      exchangeOf(req, res).abort(error);
    } else {
      // The error handler gets the response as it was.
      restoreHeaders();
      res.statusCode = status;
    }
    throw error;
  } finally {
    await content.close?.();
  }
}

/** Sets the headers, and returns the body to send. After a 304 or a 412 there is none. */
function prepare(exchange: Exchange, { size, version }: OpenSource): Plan | undefined {
  const { req, res, headers } = exchange;
  if (!headers.has("content-type")) headers.set("Content-Type", "application/octet-stream");
  // This throws if the headers have been sent.
  res.setHeader("Content-Length", size);
  const parts =
    size === 0 || req.method === "HEAD" ? [] : [{ start: 0, end: size - 1, prefix: "" }];
  const whole = { parts, suffix: "" };
  if (res.statusCode !== 200 || !isRead(req.method)) return whole;

  const own = headers.has("etag") || headers.has("last-modified");
  validateResponse(exchange, own ? undefined : version);
  const verdict = judgeRequest(exchange, versionOf(exchange));
  if (verdict === undefined) return planRanges(exchange, size, false) ?? whole;
  sendVerdict(exchange, verdict);
  return undefined;
}

/** Writes the parts with backpressure. The headers go out with the first byte that was read. */
function pump(exchange: Exchange, content: RangeSource, { parts, suffix }: Plan): Promise<void> {
  const { res } = exchange;
  let stream: Readable | undefined;
  let wake = (): void => {};
  res.on("drain", () => wake());

  async function writeParts(): Promise<void> {
    for (const { start, end, prefix } of parts) {
      if (exchange.closed) return;
      stream = toReadable(await content.open(start, end));
      if (exchange.closed) stream.destroy();
      const length = end + 1 - start;
      let count = 0;
      for await (const chunk of stream) {
        const size = Buffer.byteLength(chunk);
        if (size === 0) continue;
        count += size;
        if (count > length) break;
        if (count === size && prefix !== "") res.write(prefix);
        if (res.write(chunk) === false && !exchange.closed)
          await new Promise<void>((resolve) => (wake = resolve));
      }
      if (count !== length) {
        const amount = count > length ? "more than" : `${count} of`;
        throw new Error(
          `sendRanges: open(${start}, ${end}) gave ${amount} the ${length} bytes asked for`,
        );
      }
    }
    res.end(suffix);
  }

  return new Promise((resolve, reject) => {
    // A stalled source may never end the loop, so a client that leaves resolves this directly.
    exchange.onClose(() => {
      resolve();
      stream?.destroy();
      wake();
    });
    writeParts().then(resolve, (error) => (exchange.closed ? resolve() : reject(error)));
  });
}
