import type { OutgoingHttpHeaders } from "node:http";
import type { Exchange } from "../../core/exchange.js";
import { entityTag, weakTag } from "../../http/entity-tags.js";
import { BYTE_FIELDS } from "../../http/fields.js";

/**
 * Corrects the head of a response whose body is to be transformed. `before` is the head as the
 * handler left it: what the filter has set since then is its own affair.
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
    // A coding cannot be applied to a slice, and is not missed. Any other change would be, and a
    // client must not be able to avoid it by sending `Range`.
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

  // A coding keeps the content equivalent. Of any other transform we know nothing.
  const stale = [...BYTE_FIELDS, "accept-ranges", ...(recoding ? [] : ["etag", "last-modified"])];
  for (const name of stale) if (untouched(name)) headers.remove(name);
  const etag = headers.get("etag");
  if (etag && untouched("etag")) headers.set("ETag", weakTag(entityTag(etag)));
  return "transform";
}
