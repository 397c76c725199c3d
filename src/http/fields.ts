import { memo } from "./memo.js";

export type HeaderValue = string | number | readonly string[];

export type Field = readonly [name: string, value: HeaderValue];

/** A header's name in lower case. */
export type Key = Lowercase<string>;

/** With the memo, V8 gets the same string each time, which it looks up faster than a new one. */
export const keyOf: (name: string) => Key = memo((name: string) => name.toLowerCase() as Key);

/** A header value as one string. */
export function textOf(value: HeaderValue): string;
export function textOf(value: unknown): string | undefined;
export function textOf(value: unknown): string | undefined {
  if (value === undefined || typeof value === "string") return value;
  return Array.isArray(value) ? value.join(", ") : String(value);
}

/** Node keeps the very array that it is given, and `appendHeader` would add to the caller's. */
export function copyOf(value: HeaderValue): HeaderValue {
  return Array.isArray(value) ? [...value] : value;
}

/** A header value as the lines that it puts on the wire. */
export function linesOf(value: unknown): string[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? value.map(String) : [String(value)];
}

/**
 * For text that a header cannot hold. A lone surrogate, which would throw, becomes U+FFFD first.
 */
export function percentEncoded(text: string): string {
  return encodeURIComponent(Buffer.from(text).toString());
}

/** Headers that are true only of the exact bytes of one body. */
export const BYTE_FIELDS: readonly Key[] = [
  "content-length",
  "content-md5",
  "content-digest",
  "repr-digest",
  "digest",
];

/** Headers that describe a body, and so are removed when the body is. */
const CONTENT_FIELDS = new Set<Key>([
  ...BYTE_FIELDS,
  "content-type",
  "content-encoding",
  "content-language",
  "content-disposition",
  "content-range",
  "transfer-encoding",
  "trailer",
]);

export function isContentField(name: string): boolean {
  return CONTENT_FIELDS.has(name as Key);
}

/** Headers that must not stay on an error that replaces a resource: it would be taken for that. */
export const RESOURCE_FIELDS: readonly Key[] = [
  ...CONTENT_FIELDS,
  "content-location",
  "etag",
  "last-modified",
];

/** nginx reads the first, Apache and lighttpd the second, and the others are named for theirs. */
export function isHandOffField(name: string): boolean {
  return name[0] === "x" && HAND_OFF.test(name);
}

const HAND_OFF = /^x-(?:accel-redirect|sendfile|lighttpd-send-file|litespeed-location)$/;

export const CSP_FIELDS: readonly Key[] = [
  "content-security-policy",
  "content-security-policy-report-only",
];

/** Whether a Content-Security-Policy is tied to one rendering of a page. */
export function hasNonce(policy: string | undefined): boolean {
  return policy !== undefined && /'nonce-/i.test(policy);
}

/** Whether a body of this type shows events as they happen, perhaps to many clients at once. */
export function isLiveStream(contentType: unknown): boolean {
  return /^\s*(?:text\/event-stream|multipart\/x-mixed-replace)/i.test(String(contentType));
}

/** Whether headers show that their body has an end, by giving a length or a validator. */
export function isFiniteContent(has: (name: string) => boolean): boolean {
  return has("content-length") || has("etag") || has("last-modified");
}

export function isHtml(contentType: string | undefined): boolean {
  // Most responses that come here are `application/...`, which the first letter rules out.
  return !!contentType && contentType[0] !== "a" && /^\s*text\/html/i.test(contentType);
}

/** RFC 9110 15.3.5, 15.3.6 and 15.4.5. */
export function allowsBody(status: number): boolean {
  return status !== 204 && status !== 205 && status !== 304;
}
