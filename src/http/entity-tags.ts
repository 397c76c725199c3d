// A strong tag names exact bytes, so a compressed body's tag gets a suffix: "v1" becomes "v1-gzip".
// Removing one suffix always gives the app's own tag back. For that, an app's tag that already ends
// in one gets another even when it is not compressed: "v1-gzip" becomes "v1-gzip-identity".

import type { IncomingHttpHeaders } from "node:http";
import { percentEncoded } from "./fields.js";
import { memo } from "./memo.js";

/** The grammar of RFC 9110 8.8.3, with spaces allowed too. UTF-8 reaches us as bytes from 0x80. */
const QUOTED = /^(?:W\/)?"[ !#-~\x80-\xff]*"$/;

/** The codings whose tags we can recognise when a client sends them back. */
const CODINGS: readonly string[] = ["gzip", "br", "deflate", "zstd"];
const SUFFIX = new RegExp(`-(?:${CODINGS.join("|")}|identity)"`);

/** An entity tag from any text, such as the bare version `v7`. */
export function entityTag(text: string): string {
  return QUOTED.test(text) ? text : quoted(text);
}

const quoted = memo((text: string): string => {
  const weakness = isWeak(text) ? "W/" : "";
  return `${weakness}"${opaqueTag(text).replace(/[^!#$&-~]+/g, percentEncoded)}"`;
});

/** Whether a list has a tag that `conditional` made from a body: its length and its SHA-256. */
export function hasGeneratedTag(tags: string): boolean {
  return /"[0-9a-v]+~[\w-]{43}(?:-[a-z]+)?"/.test(tags);
}

export function isWeak(tag: string): boolean {
  return tag.startsWith("W/");
}

export function weakTag(tag: string): string {
  return isWeak(tag) ? tag : `W/${tag}`;
}

/** The quoted part of a tag, which is all that a weak comparison looks at. */
export function opaqueTag(tag: string): string {
  return isWeak(tag) ? tag.slice(2) : tag;
}

/**
 * The tag of the same content under a content coding (RFC 9110 8.8.3.3). A suffix keeps the tag
 * strong, so that it still serves for `If-Match`.
 */
export function encodedTag(tag: string, coding: string): string {
  if (isWeak(tag) || coding === "identity") return tag;
  return CODINGS.includes(coding) ? `${tag.slice(0, -1)}-${coding}"` : weakTag(tag);
}

/** Whether a tag, or any tag in a list, ends in the suffix of a coding. */
export function hasSuffix(tags: string): boolean {
  return SUFFIX.test(tags);
}

/** The form in which to send an app's tag, so that its own ending is not taken for our suffix. */
export function escapedTag(tag: string): string {
  return !isWeak(tag) && hasSuffix(tag) ? `${tag.slice(0, -1)}-identity"` : tag;
}

export function withoutSuffix(tag: string): string {
  return tag.replace(SUFFIX, '"');
}

/**
 * If a precondition's `field` names `tag` with a suffix, such as "v1-gzip" for "v1", this gives
 * that form. Otherwise it gives `tag`. With `acceptEncoding`, only codings that the client accepts
 * count. We put no suffix on a weak tag, but Apache does, so those are recognised too.
 */
export function namedForm(tag: string, field: string | undefined, acceptEncoding?: string): string {
  if (field === undefined || !hasSuffix(field)) return tag;
  if (field.includes(escapedTag(tag)) && hasSuffix(tag)) return escapedTag(tag);
  for (const coding of CODINGS) {
    const form = `${tag.slice(0, -1)}-${coding}"`;
    if (field.includes(opaqueTag(form)) && accepts(acceptEncoding ?? "*", coding)) return form;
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

/** Of the codings that have a suffix, those that the client accepts. */
export function acceptedCodings(headers: IncomingHttpHeaders): string[] {
  return CODINGS.filter((coding) => accepts(String(headers["accept-encoding"] ?? ""), coding));
}
