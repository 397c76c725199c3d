// What an ETag is, and the suffix that a content coding adds to one. Nothing here knows of a
// request or a response.

import { percentEncoded } from "../http/fields.js";
import { memo } from "../http/memo.js";

/** The grammar of RFC 9110 8.8.3, with spaces allowed too. UTF-8 reaches us as bytes from 0x80. */
const QUOTED = /^(?:W\/)?"[ !#-~\x80-\xff]*"$/;

/** An entity tag from any text, such as the bare version `v7`. */
export function entityTag(text: string): string {
  return QUOTED.test(text) ? text : quoted(text);
}

const quoted = memo((text: string): string => {
  const weakness = isWeak(text) ? "W/" : "";
  return `${weakness}"${opaqueTag(text).replace(/[^!#$&-~]+/g, percentEncoded)}"`;
});

export function isWeak(tag: string): boolean {
  return tag.startsWith("W/");
}

export function weakTag(tag: string): string {
  return isWeak(tag) ? tag : `W/${tag}`;
}

/** The quoted part of a tag, which is all that a weak comparison looks at. */
function opaqueTag(tag: string): string {
  return isWeak(tag) ? tag.slice(2) : tag;
}

// Recognising who made an ETag, from its format.

/** Whether a list has a tag that `conditional` made from a body: its length and its SHA-256. */
export function hasGeneratedTag(tags: string): boolean {
  return /"[0-9a-v]+~[\w-]{43}(?:-[a-z]+)?"/.test(tags);
}

/** Whether a tag is the one that Express's `res.send` makes: the body's length and its SHA-1. */
export function isExpressHash(tag: string): boolean {
  return /^W\/"[0-9a-f]+-[A-Za-z0-9+/]{27}"$/.test(tag);
}

/**
 * Whether a file's time, in epoch milliseconds, is one that a reproducible build gives to every
 * version: 1970, 1980, 1985, a midnight or a round number.
 */
export function isFixedTime(ms: number): boolean {
  return ms < Date.UTC(2001, 0) || ms % 86_400_000 === 0 || ms % 10_000_000 === 0;
}

/**
 * Whether Express's file server made this tag from a file's size and such a time. Every version of
 * that size then has the same tag.
 */
export function isOfFixedTime(tag: string): boolean {
  const hex = /^W\/"[0-9a-f]+-([0-9a-f]{1,12})"$/.exec(tag)?.[1];
  return hex !== undefined && isFixedTime(Number.parseInt(hex, 16));
}

// Adding a suffix. A strong tag names exact bytes, so a compressed body's tag gets one: "v1"
// becomes "v1-gzip". Removing one suffix always gives the app's own tag back. For that, an app's
// tag that already ends in one gets another even when it is not compressed: "v1-gzip-identity".

/** The codings whose tags we can recognise when a client sends them back. */
const CODINGS: readonly string[] = ["gzip", "br", "deflate", "zstd"];
const SUFFIX = new RegExp(`-(?:${CODINGS.join("|")}|identity)"`);

/**
 * The tag of the same content under a content coding (RFC 9110 8.8.3.3). A suffix keeps the tag
 * strong, so that it still serves for `If-Match`.
 */
export function encodedTag(tag: string, coding: string): string {
  if (isWeak(tag) || coding === "identity") return tag;
  return CODINGS.includes(coding) ? `${tag.slice(0, -1)}-${coding}"` : weakTag(tag);
}

/** The form in which to send an app's tag, so that its own ending is not taken for our suffix. */
export function escapedTag(tag: string): string {
  return !isWeak(tag) && hasSuffix(tag) ? `${tag.slice(0, -1)}-identity"` : tag;
}

// Reading a suffix that comes back.

/** Whether a tag, or any tag in a list, ends in the suffix of a coding. */
export function hasSuffix(tags: string): boolean {
  return SUFFIX.test(tags);
}

function withoutSuffix(tag: string): string {
  return tag.replace(SUFFIX, '"');
}

/** Of the codings that have a suffix, those that an `Accept-Encoding` allows. */
export function acceptedCodings(acceptEncoding: unknown): string[] {
  const items = String(acceptEncoding ?? "")
    .toLowerCase()
    .replace(/\s/g, "")
    .split(",");
  const named = (name: string): string | undefined =>
    items.find((item) => item === name || item.startsWith(`${name};`));
  return CODINGS.filter((coding) => {
    const item = named(coding) ?? named("*");
    return item !== undefined && !/;q=0(?:\.0{0,3})?$/.test(item);
  });
}

/**
 * If a `list` of tags names `tag` with a suffix, such as "v1-gzip" for "v1", this returns that
 * form. Otherwise it returns `tag`. Only the codings that the client accepts count. We put no
 * suffix on a weak tag, but Apache does, so those are recognised too.
 */
export function namedForm(tag: string, list: string | undefined, acceptEncoding: unknown): string {
  if (list === undefined || !hasSuffix(list)) return tag;
  if (hasSuffix(tag) && list.includes(escapedTag(tag))) return escapedTag(tag);
  const forms = acceptedCodings(acceptEncoding).map((coding) => `${tag.slice(0, -1)}-${coding}"`);
  return forms.find((form) => list.includes(opaqueTag(form))) ?? tag;
}

/** What decides whether a suffix in a client's tag is one that we added. */
export interface SuffixClues {
  /** The tag that `validators` returned. */
  readonly knownTag: string | undefined;
  /** Something in the app may compress the body. */
  readonly mayBeCompressed: boolean;
}

/**
 * A client's list of ETags, without the suffixes that we added. A suffix for a coding that the
 * client no longer accepts stays on, so that it does not get a 304 for a copy that it cannot use.
 */
export function tagsForApp(list: string, acceptEncoding: unknown, clues: SuffixClues): string {
  const usable = ["identity", ...acceptedCodings(acceptEncoding)];
  return list.replace(/(?:W\/)?"[^"]*"/g, (tag) => {
    const isUsable = usable.some((coding) => tag.endsWith(`-${coding}"`));
    return isUsable && hasOurSuffix(tag, clues) ? withoutSuffix(tag) : tag;
  });
}

/** Remove `-gzip` only if we added it. An app's own tag may end in `-gzip` too. */
function hasOurSuffix(tag: string, { knownTag, mayBeCompressed }: SuffixClues): boolean {
  const known = knownTag && opaqueTag(knownTag);
  if (withoutSuffix(opaqueTag(tag)) === known) return true;
  if (opaqueTag(tag) === known) return false;
  return mayBeCompressed && !isWeak(tag);
}

/** Stands in for an `If-Range` that must not match. */
const NO_VERSION = '"-"';

/**
 * A client's `If-Range`, for a file server that is going to cut the range itself. By RFC 9110
 * 13.1.5 a weak tag resumes nothing. But Express's tags are all weak, its file server accepts them,
 * and browsers rely on that. So a weak tag stays, unless we know that the part may not fit.
 */
export function ifRangeForApp(
  sent: string,
  acceptEncoding: unknown,
  mayBeCompressed: boolean,
): string {
  const mayHaveCompressed = mayBeCompressed && mayHaveSavedCompressed(acceptEncoding);
  if (isWeak(sent)) return mayHaveCompressed || isOfFixedTime(sent) ? NO_VERSION : sent;
  const hasPlain = sent.endsWith('-identity"') || !mayHaveCompressed;
  return hasPlain && mayBeCompressed ? withoutSuffix(sent) : sent;
}

/**
 * A part is sent uncompressed, so it fits only a download that was saved uncompressed. A client
 * that has done that sends `Accept-Encoding: identity` beside `If-Range`, as Chromium does.
 */
export function mayHaveSavedCompressed(acceptEncoding: unknown): boolean {
  return acceptedCodings(acceptEncoding).length > 0;
}
