// Reading the arguments of a response's methods, and throwing for those that the host would reject.

import { validateHeaderValue } from "node:http";
import { types } from "node:util";
import type { Exchange } from "../core/exchange.js";
import { report } from "../diagnostics/report.js";
import { show } from "../diagnostics/show.js";
import { coded } from "./errors.js";
import { fieldsOf, setFields } from "./header-fields.js";
import type { Chunk, WriteCallback } from "./types.js";

/** Puts the arguments of `writeHead` on `res`. Bad ones throw here, before any stage has acted. */
export function storeHead(
  { res, host }: Exchange,
  code: number,
  reason: unknown,
  fields: unknown,
): void {
  const status = host.readStatus(code);
  const hasReason = typeof reason === "string";
  if (host.hasStatusMessage) {
    const message = hasReason ? reason : res.statusMessage;
    if (message) validateHeaderValue("statusMessage", message);
    if (hasReason) res.statusMessage = reason;
  }
  const headers = hasReason ? fields : (fields ?? reason);
  if (headers) setFields(res, fieldsOf(headers));
  if (res.statusCode !== status) res.statusCode = status;
}

export function callbackOf(first: unknown, second: unknown): WriteCallback | undefined {
  const found = typeof first === "function" ? first : second;
  return typeof found === "function" ? (found as WriteCallback) : undefined;
}

/** A body chunk in the form that the stages take. */
export function toChunk({ host }: Exchange, data: unknown, encoding: unknown): Chunk {
  if (typeof data === "string") {
    const utf8 = typeof encoding !== "string" || encoding === "utf8" || encoding === "buffer";
    return utf8 ? data : Buffer.from(data, encoding as BufferEncoding);
  }
  if (types.isUint8Array(data)) return data;
  const odd = host.readOddChunk(data);
  if (odd !== undefined) return odd;
  const error = new TypeError(`A body chunk must be a string or a Uint8Array, not ${show(data)}`);
  throw coded(error, data === null ? "ERR_STREAM_NULL_VALUES" : "ERR_INVALID_ARG_TYPE");
}

/**
 * Fails a write after `end` as Node does, except that an unhandled `error` does not
 * end the process.
 */
export function writeAfterEnd({ req, res }: Exchange, done: WriteCallback | undefined): void {
  const error = coded(new Error("write after end"), "ERR_STREAM_WRITE_AFTER_END");
  process.nextTick(() => {
    done?.(error);
    try {
      res.emit("error", error);
    } catch {
      const fix = "Return after res.end() or res.send().";
      if (!done) report("The handler wrote to a finished response", error, req, fix);
    }
  });
}
