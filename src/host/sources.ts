import { ReadStream } from "node:fs";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Readable } from "node:stream";
import { isFixedContent } from "../http/fields.js";

/** What is known of the body that a handler was sending. */
export type BodyKind = "fixed" | "live" | "flood" | "unknown";

/**
 * `pipe` only pauses a source whose destination ends first, which would leave a file open. This
 * closes a source that served this response alone. A feed that others may join is left to live.
 */
export function releaseSources(res: ServerResponse, kindOfBody: () => BodyKind): void {
  res.on?.("unpipe", (source: Readable) => {
    const body = kindOfBody();
    // A source that can be written to floods because someone is feeding it.
    const produced = body === "flood" && !("write" in source);
    const { headers } = source as Partial<IncomingMessage>;
    const fixed =
      body === "fixed" ||
      (body !== "live" && isFixedContent((name) => headers?.[name] !== undefined));
    const own = fixed || produced || source instanceof ReadStream;
    if (own) process.nextTick(() => source.listenerCount("data") === 0 && source.destroy?.());
  });
  // One that comes after the end would wait for a `drain` for ever, and hold up its other readers.
  res.on?.("pipe", (source: Readable) => {
    if (res.writableEnded) process.nextTick(() => source.unpipe?.(res));
  });
}
