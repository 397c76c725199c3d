import { randomUUID } from "node:crypto";
import { combineRanges, parse, type Range } from "range-parser2";
import type { Exchange } from "../../core/exchange.js";
import { turnIntoRefusal } from "../../core/refusal.js";
import { mayCutRange } from "../../validation/judge.js";

const MAX_RANGES = 100;

/** Bytes `start` to `end` of the content, both inclusive, and the text that goes before them. */
export interface Part extends Range {
  readonly prefix: string;
}

/** A body: its parts in order, then `suffix`. */
export interface Plan {
  readonly parts: readonly Part[];
  readonly suffix: string;
}

/**
 * Decides what a 200 of `size` bytes should send for its request (RFC 9110 14.2), and changes the
 * status and headers to match. `undefined` is the whole body, unchanged. `ascending` is for a body
 * that can be read only once, from its start.
 */
export function planRanges(exchange: Exchange, size: number, ascending: boolean): Plan | undefined {
  const { res, headers } = exchange;
  if (headers.get("accept-ranges") === "none") return undefined;
  headers.set("Accept-Ranges", "bytes");
  const ranges = requestedRanges(exchange, size);
  if (ranges === undefined) return undefined;
  if (ranges.length === 0) {
    const suffix = turnIntoRefusal(exchange, 416, "Range Not Satisfiable");
    headers.set("Content-Range", `bytes */${size}`);
    return { parts: [], suffix };
  }

  let plan: Plan;
  const [first] = ranges;
  if (first && ranges.length === 1) {
    headers.set("Content-Range", contentRange(first, size));
    plan = { parts: [{ ...first, prefix: "" }], suffix: "" };
  } else if (headers.coding !== "identity") {
    // A client would take `Content-Encoding` to apply to the multipart wrapper, not to the parts.
    return undefined;
  } else {
    const ordered = ascending ? ranges.toSorted((a, b) => a.start - b.start) : ranges;
    plan = multipart(exchange, ordered, size);
  }

  res.statusCode = 206;
  const length = plan.parts.reduce(
    (sum, { prefix, start, end }) => sum + Buffer.byteLength(prefix) + end - start + 1,
    plan.suffix.length,
  );
  // These digests are of this message's bytes, which have changed. `Repr-Digest` is not.
  headers.remove("content-md5").remove("content-digest");
  headers.remove("transfer-encoding").remove("trailer").set("Content-Length", length);
  return plan;
}

/** The satisfiable ranges, merged; `undefined` if the `Range` header is to be ignored. */
function requestedRanges(exchange: Exchange, size: number): readonly Range[] | undefined {
  const { req } = exchange;
  const header = req.headers.range;
  if (header === undefined || req.method !== "GET") return undefined;
  if (header.split("-", MAX_RANGES + 2).length > MAX_RANGES + 1) return undefined;
  if (!mayCutRange(exchange)) return undefined;

  const { code, type, ranges } = parse(size, header);
  const malformed = (code & 1) !== 0;
  // `bytes=-5` on an empty body gives no error and no ranges. No 206 can express that, so
  // it gets the 200.
  if (type !== "bytes" || malformed || (code === 0 && ranges.length === 0)) return undefined;
  return combineRanges(ranges);
}

/** RFC 9110 14.6. */
function multipart({ headers }: Exchange, ranges: readonly Range[], size: number): Plan {
  const boundary = randomUUID();
  const type = headers.get("content-type");
  const typeLine = type === undefined ? "" : `Content-Type: ${type}\r\n`;
  headers.set("Content-Type", `multipart/byteranges; boundary=${boundary}`);
  const parts = ranges.map((range, index) => ({
    ...range,
    prefix: `${index > 0 ? "\r\n" : ""}--${boundary}\r\n${typeLine}Content-Range: ${contentRange(range, size)}\r\n\r\n`,
  }));
  return { parts, suffix: `\r\n--${boundary}--\r\n` };
}

function contentRange({ start, end }: Range, size: number): string {
  return `bytes ${start}-${end}/${size}`;
}
