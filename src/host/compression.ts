// Whether a body may be compressed, and how to work with the `compression` package.

import type { ServerResponse } from "node:http";
import type { Exchange } from "../core/exchange.js";
import { wrapMethods } from "./members.js";

/**
 * Whether anything that is mounted so far handles the body, and so may compress it: a `filter`, or
 * middleware that has wrapped `write` before, between or after ours. Tags and resumed downloads go
 * by this, since a wrong "no" would join the bytes of two codings.
 */
export function mayBeCompressed({ res, interceptions, hasCustomFilter }: Exchange): boolean {
  let { write } = Object.getPrototypeOf(res);
  for (const { destination } of interceptions) {
    if (destination.theirs.write !== write) return true;
    write = destination.ours.write;
  }
  return hasCustomFilter || res.write !== write;
}

/**
 * Detects the `compression` package by the `flush` that it adds to `res`.
 */
export function isCompressionMounted(res: ServerResponse): boolean {
  return "flush" in res;
}

/**
 * A handler calls `res.flush()` to have `compression` send what it has. That comes too soon if a
 * filter has not yet passed the bytes on. Call the returned function once it has. It repeats the
 * flush, if the handler has ever asked for one.
 */
export function watchFlush(res: ServerResponse): () => void {
  let requested: (() => unknown) | undefined;
  wrapMethods(res, ["flush"], (flush) => () => {
    requested = flush;
    return flush();
  });
  return () => requested?.();
}

/**
 * A `Content-Encoding` that makes `compression` leave a body alone, while it still adds its `Vary`.
 * It takes anything but the exact text `identity` to mean that the body is encoded already.
 */
const ENCODED_ALREADY = "Identity";

/** Keeps `compression` off a body that has no coding. True if it had none, and is now marked. */
export function markAsEncoded(res: ServerResponse): boolean {
  if ((res.getHeader("content-encoding") ?? "identity") !== "identity") return false;
  res.setHeader("Content-Encoding", ENCODED_ALREADY);
  return true;
}

export function removeMark(res: ServerResponse): void {
  if (res.getHeader("content-encoding") === ENCODED_ALREADY) res.removeHeader("content-encoding");
}

/**
 * A `compression` that is mounted after us sees the headers of a file server's 206 before we do. So
 * it is kept off as `Content-Range` is set.
 */
export function keepRangesUncompressed(exchange: Exchange): void {
  const { res } = exchange;
  wrapMethods(res, ["setHeader"], (setHeader) => (name, value) => {
    const isCut = /^content-range$/i.test(String(name));
    if (isCut && isCompressionMounted(res)) exchange.forbidCompression();
    return setHeader(name, value);
  });
}
