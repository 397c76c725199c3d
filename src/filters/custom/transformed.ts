import type { OutgoingHttpHeaders } from "node:http";
import type { Exchange } from "../../core/exchange.js";
import { entityTag, weakTag } from "../../http/entity-tags.js";
import { BYTE_FIELDS } from "../../http/fields.js";

/**
 * Corrects the head of a response whose body is to be transformed. `before` is the head as the
 * handler left it. Headers that the filter has set since then are left as they are.
 *
 * @returns what to do with the body.
 */
export function prepareTransform(
  { res, headers }: Exchange,
  before: OutgoingHttpHeaders,
): "transform" | "keep" | "refuse" {
  const untouched = (name: string): boolean => res.getHeader(name) === before[name];
  const recoding = !untouched("content-encoding");

  if (res.statusCode === 206) {
    // A part of a body cannot be transformed. If the transform only compresses, the part goes out
    // as it is. Any other transform might be hiding something, and `Range` must not be a way around
    // it.
    if (recoding) {
      const coding = before["content-encoding"];
      if (coding === undefined) headers.remove("content-encoding");
      else headers.set("Content-Encoding", coding);
      return "keep";
    }
    const [, last, size] = /^bytes 0-(\d+)\/(\d+)$/.exec(headers.get("content-range") ?? "") ?? [];
    if (Number(last) + 1 !== Number(size)) {
      headers.remove("accept-ranges");
      return "refuse";
    }
    res.statusCode = 200;
    headers.remove("content-range");
  }

  // After a coding, the content is the same, so its validators still hold. After anything else,
  // they may not.
  const stale = [...BYTE_FIELDS, "accept-ranges", ...(recoding ? [] : ["etag", "last-modified"])];
  for (const name of stale) if (untouched(name)) headers.remove(name);
  const etag = headers.get("etag");
  if (etag && untouched("etag")) headers.set("ETag", weakTag(entityTag(etag)));
  return "transform";
}
