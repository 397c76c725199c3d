/** Headers that hold only for the exact bytes of one body. */
export const BYTE_FIELDS: readonly string[] = [
  "content-length",
  "content-md5",
  "content-digest",
  "repr-digest",
  "digest",
];

/** Headers that describe a body, and so leave with it. */
export const CONTENT_FIELDS: readonly string[] = [
  ...BYTE_FIELDS,
  "content-type",
  "content-encoding",
  "content-language",
  "content-disposition",
  "content-range",
  "transfer-encoding",
  "trailer",
];

/** Headers that would pass another response off as the resource, or let a CDN keep it. */
export const RESOURCE_FIELDS: readonly string[] = [
  ...CONTENT_FIELDS,
  "content-location",
  "etag",
  "last-modified",
  "cdn-cache-control",
  "surrogate-control",
];

export const CSP_FIELDS: readonly string[] = [
  "content-security-policy",
  "content-security-policy-report-only",
];

/** Whether a Content-Security-Policy is tied to one rendering of a page. */
export function hasNonce(policy: string | undefined): boolean {
  return policy !== undefined && /'nonce-/i.test(policy);
}

export function isEventStream(contentType: string | undefined): boolean {
  return contentType !== undefined && /^\s*text\/event-stream/i.test(contentType);
}

/** RFC 9110 15.3.5, 15.3.6 and 15.4.5. */
export function allowsBody(status: number): boolean {
  return status !== 204 && status !== 205 && status !== 304;
}
