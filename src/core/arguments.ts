// Reading the arguments of a response's methods, and refusing those that Node would refuse.

import { type ServerResponse, validateHeaderValue } from "node:http";
import { types } from "node:util";
import { show } from "../options/text.js";
import { coded, report } from "./callbacks.js";
import { fieldsOf, setFields } from "./fields.js";
import { streamOf } from "./node-internals.js";
import type { Chunk, WriteCallback } from "./types.js";

/** Puts the arguments of `writeHead` on `res`. It throws before any stage has acted on a bad head. */
export function storeHead(
  res: ServerResponse,
  code: number,
  reason: unknown,
  fields: unknown,
): void {
  const status = code | 0;
  if (status < 100 || status > 999) {
    throw coded(
      new RangeError(`Invalid status code: ${show(code)}`),
      "ERR_HTTP_INVALID_STATUS_CODE",
    );
  }
  const hasReason = typeof reason === "string";
  if (!streamOf(res)) {
    const message = hasReason ? reason : res.statusMessage;
    if (message) validateHeaderValue("statusMessage", message);
    if (hasReason) res.statusMessage = reason;
  }
  const given = hasReason ? fields : (fields ?? reason);
  if (given) setFields(res, fieldsOf(given));
  if (res.statusCode !== status) res.statusCode = status;
}

export function callbackOf(encoding: unknown, callback: unknown): WriteCallback | undefined {
  const found = typeof encoding === "function" ? encoding : callback;
  return typeof found === "function" ? (found as WriteCallback) : undefined;
}

export function toChunk(data: unknown, encoding: unknown): Chunk {
  if (typeof data === "string") {
    const utf8 = typeof encoding !== "string" || encoding === "utf8";
    return utf8 ? data : Buffer.from(data, encoding as BufferEncoding);
  }
  if (types.isUint8Array(data)) return data;
  const error = new TypeError(`A body chunk must be a string or a Uint8Array, not ${show(data)}`);
  throw coded(error, "ERR_INVALID_ARG_TYPE");
}

/** Node would emit this as an `error` event, which ends a process that does not listen for it. */
export function writeAfterEnd(done: WriteCallback | undefined): void {
  const error = coded(new Error("write after end"), "ERR_STREAM_WRITE_AFTER_END");
  if (done) process.nextTick(done, error);
  else report("The handler wrote to a finished response", error);
}
