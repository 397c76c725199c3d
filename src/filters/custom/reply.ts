import type { OutgoingHttpHeaders } from "node:http";
import type { Duplex } from "node:stream";
import { types } from "node:util";
import { keepOnlyRestrictions } from "../../cache-policy/fields.js";
import type { Exchange } from "../../core/exchange.js";
import { show } from "../../diagnostics/show.js";
import { Headers } from "../../headers/headers.js";
import type { ResponseHeaders } from "../../headers/response-headers.js";
import { checkField, plainFields, setFields } from "../../host/header-fields.js";
import type { Chunk } from "../../host/types.js";
import { allowsBody } from "../../http/fields.js";

/** The response that the handler has begun. It is not sent until the filter returns. */
export interface FilterResult {
  /** The status, which you can change. */
  status: number;
  /** The headers. Change them here and not on `res`, where they count as sent. */
  readonly headers: ResponseHeaders;
  /** Streams the body through a `Transform`. `Content-Length` and `ETag` are corrected to match. */
  pipeThrough(transform: Duplex): this;
}

/** A response that a filter sends in place of the handler's. */
export interface FilterReply {
  status: number;
  headers?: OutgoingHttpHeaders | undefined;
  /**
   * Unless `headers` says otherwise, a string is plain text and bytes are
   * `application/octet-stream`.
   */
  body?: string | Uint8Array | undefined;
}

export function checkStatus(status: unknown): number {
  if (typeof status === "number" && Number.isInteger(status) && status >= 200 && status <= 599) {
    return status;
  }
  throw new RangeError(
    `A filter returned the status ${show(status)}. Use a number from 200 to 599.`,
  );
}

/**
 * Puts a reply's status and headers on `res`, or throws with `res` untouched. Returns the body.
 *
 * @internal
 */
export function applyReply({ req, res }: Pick<Exchange, "req" | "res">, reply: unknown): Chunk {
  if (typeof reply !== "object" || reply === null) {
    throw new TypeError(
      `A filter returned ${show(reply)}. Call next(), or return { status, headers, body }.`,
    );
  }
  const { status, headers: own, body: content } = reply as FilterReply;
  const body = content ?? "";
  checkStatus(status);
  if (typeof body !== "string" && !types.isUint8Array(body)) {
    throw new TypeError(`A filter returned the body ${show(body)}. Use a string or a Uint8Array.`);
  }
  const fields = own ? plainFields(own, "A filter") : [];
  fields.forEach(checkField);

  const headers = new Headers(res);
  if (status >= 300 && status !== 304) keepOnlyRestrictions(headers);
  setFields(res, fields);
  res.statusCode = status;
  headers.remove("transfer-encoding");
  if (!allowsBody(status)) {
    headers.remove("content-length");
    return "";
  }
  const type = typeof body === "string" ? "text/plain; charset=utf-8" : "application/octet-stream";
  if (body.length > 0 && !headers.has("content-type")) headers.set("Content-Type", type);
  headers.set("Content-Length", Buffer.byteLength(body));
  return req.method === "HEAD" ? "" : body;
}
