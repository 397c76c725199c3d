// Reading the arguments of a response's methods, and refusing those that the host would refuse.

import { validateHeaderValue } from "node:http";
import { types } from "node:util";
import { report } from "../diagnostics/report.js";
import { show } from "../diagnostics/show.js";
import { coded } from "./errors.js";
import { fieldsOf, setFields } from "./header-fields.js";
import type { Chunk, Transport, WriteCallback } from "./types.js";

const IS_BUN = "bun" in process.versions;

/** Puts the arguments of `writeHead` on `res`. Bad ones throw here, before any stage has acted. */
export function storeHead(
  { res, kind }: Transport,
  code: number,
  reason: unknown,
  fields: unknown,
): void {
  // For an upgrade, socket.io calls `writeHead` with no status, and then writes the 101 itself.
  const status = kind === "stub" ? (code ?? 101) : code | 0;
  if (kind !== "stub" && (status < 100 || status > 999)) {
    const error = new RangeError(`Invalid status code: ${show(code)}`);
    throw coded(error, "ERR_HTTP_INVALID_STATUS_CODE");
  }
  const hasReason = typeof reason === "string";
  if (kind !== "http2") {
    const message = hasReason ? reason : res.statusMessage;
    if (message) validateHeaderValue("statusMessage", message);
    if (hasReason) res.statusMessage = reason;
  }
  const given = hasReason ? fields : (fields ?? reason);
  if (given) setFields(res, fieldsOf(given));
  if (res.statusCode !== status) res.statusCode = status;
}

export function callbackOf(first: unknown, second: unknown): WriteCallback | undefined {
  const found = typeof first === "function" ? first : second;
  return typeof found === "function" ? (found as WriteCallback) : undefined;
}

/**
 * A body chunk in the form that the stages take. Bun and stubs accept more kinds than Node does.
 */
export function toChunk({ kind }: Transport, data: unknown, encoding: unknown): Chunk {
  if (typeof data === "string") {
    const utf8 = typeof encoding !== "string" || encoding === "utf8" || encoding === "buffer";
    return utf8 ? data : Buffer.from(data, encoding as BufferEncoding);
  }
  if (types.isUint8Array(data)) return data;
  if (IS_BUN || kind === "stub") {
    if (ArrayBuffer.isView(data)) return Buffer.from(data.buffer, data.byteOffset, data.byteLength);
    if (types.isAnyArrayBuffer(data)) return Buffer.from(data);
    if (data === undefined || data === null || kind === "stub") return String(data ?? "");
  }
  const error = new TypeError(`A body chunk must be a string or a Uint8Array, not ${show(data)}`);
  throw coded(error, data === null ? "ERR_STREAM_NULL_VALUES" : "ERR_INVALID_ARG_TYPE");
}

/**
 * Fails a write after `end` as Node does, except that an unhandled `error` does not end the
 * process.
 */
export function writeAfterEnd({ req, res }: Transport, done: WriteCallback | undefined): void {
  const error = coded(new Error("write after end"), "ERR_STREAM_WRITE_AFTER_END");
  process.nextTick(() => {
    done?.(error);
    try {
      res.emit("error", error);
    } catch {
      if (!done)
        report(
          "The handler wrote to a finished response",
          error,
          req,
          "Return after res.end() or res.send().",
        );
    }
  });
}
