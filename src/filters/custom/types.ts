import type { OutgoingHttpHeaders } from "node:http";
import type { Duplex } from "node:stream";
import type { ResponseHeaders } from "../../headers/headers.js";

/** The response that the handler has begun. It is held until the filter settles. */
export interface FilterResult {
  status: number;
  readonly headers: ResponseHeaders;
  /** Streams the body through a `Transform`. The length and validators are corrected to match. */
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
