import { show } from "../options/text.js";

const QUOTED = /^(?:W\/)?"[^"\p{Cc}\u0100-\u{10ffff}]*"$/u;

/** The codings whose tags we can recognise when a client sends them back. */
const CODINGS: readonly string[] = ["gzip", "br", "deflate", "zstd"];

/** An entity tag (RFC 9110 8.8.3) from text that may be a bare version such as `v7`. */
export function entityTag(text: string): string {
  if (QUOTED.test(text)) return text;
  if (/[\p{Cc}\p{Cs}]/u.test(text)) {
    throw new TypeError(`An ETag cannot hold control characters: ${show(text)}`);
  }
  const weakness = text.startsWith("W/") ? "W/" : "";
  const opaque = text.slice(weakness.length).replace(/[^!#$&-~]/gu, encodeURIComponent);
  return `${weakness}"${opaque}"`;
}

export function weakTag(tag: string): string {
  return tag.startsWith("W/") ? tag : `W/${tag}`;
}

/**
 * The tag of the same content under a content coding, which must not share a strong tag with it
 * (RFC 9110 8.8.3.3). A suffix keeps the tag strong, so that it still serves for `If-Match`.
 */
export function encodedTag(tag: string, coding: string): string {
  if (tag.startsWith("W/")) return tag;
  return CODINGS.includes(coding) ? `${tag.slice(0, -1)}-${coding}"` : weakTag(tag);
}

/**
 * The encoded form of `tag` that a precondition names, or else `tag`. With `acceptEncoding`, only
 * the codings that the client takes count.
 */
export function namedForm(tag: string, field: string | undefined, acceptEncoding?: string): string {
  if (field === undefined || field === tag) return tag;
  for (const coding of CODINGS) {
    const form = encodedTag(tag, coding);
    if (field.includes(form) && accepts(acceptEncoding ?? "*", coding)) return form;
  }
  return tag;
}

function accepts(acceptEncoding: string, coding: string): boolean {
  const items = acceptEncoding.toLowerCase().replace(/\s/g, "").split(",");
  const named = (name: string): string | undefined =>
    items.find((item) => item === name || item.startsWith(`${name};`));
  const item = named(coding) ?? named("*");
  return item !== undefined && !/;q=0(?:\.0{0,3})?$/.test(item);
}
