// The streams that a handler pipes into `res`.

// Not a named import: Node loads `fs.ReadStream` only when it is first read.
import fs from "node:fs";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Readable } from "node:stream";
import { isFiniteContent, isLiveStream } from "../http/fields.js";

/**
 * What is known of the body that a handler was sending.
 * - `finite`: its headers had a length or a validator.
 * - `live`: it is an event stream.
 * - `cut off`: it had neither, and was still being written when we stopped reading it.
 */
export type BodyKind = "finite" | "live" | "cut off" | "unknown";

export function bodyKindOf(res: ServerResponse): BodyKind {
  if (isLiveStream(res.getHeader("content-type"))) return "live";
  return isFiniteContent((name) => res.hasHeader(name)) ? "finite" : "unknown";
}

/**
 * The handler may be piping a stream into `res`, and `pipe` only pauses a source whose destination
 * ends first, which would leave a file open. So if the body `isUnwanted` by then, this destroys the
 * source, unless it may be a feed that other responses share.
 */
export function releaseSources(
  res: ServerResponse,
  isUnwanted: () => boolean,
  bodyKind: () => BodyKind,
): void {
  res.on?.("unpipe", (source: Readable) => {
    if (!isUnwanted() || !servesOneResponse(source, bodyKind())) return;
    process.nextTick(() => source.listenerCount("data") === 0 && source.destroy?.());
  });
  // A source that is piped after the end would wait for `drain` for ever, as would its other
  // readers.
  res.on?.("pipe", (source: Readable) => {
    if (isUnwanted() && res.writableEnded) process.nextTick(() => source.unpipe?.(res));
  });
}

function servesOneResponse(source: Readable, body: BodyKind): boolean {
  if (body === "finite" || source instanceof fs.ReadStream) return true;
  if (body === "live") return false;
  // An upstream's response shows in its own headers whether it has an end.
  const { headers } = source as Partial<IncomingMessage>;
  if (isFiniteContent((name) => headers?.[name] !== undefined)) return true;
  // A source that makes data as fast as it is read is making it for us. But a writable one, such as
  // a PassThrough, may be a busy feed.
  return body === "cut off" && !("write" in source);
}

/**
 * Returns a function that says whether a stream piped into `res` from now on has failed or been
 * destroyed.
 */
export function watchSources(res: ServerResponse): () => boolean {
  const sources: (Readable & { socket?: Readable })[] = [];
  res.on?.("pipe", (source) => sources.push(source));
  // An upstream's response learns of a reset a moment after its socket does.
  return () =>
    sources.some(
      (source) => !source.readableEnded && (source.destroyed || source.socket?.destroyed),
    );
}
