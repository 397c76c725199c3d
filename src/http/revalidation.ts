import type { IncomingHttpHeaders } from "node:http";

/**
 * Whether the request comes from a cache that has a copy, or a part of one, and asks if it is
 * current.
 */
export function revalidates(headers: IncomingHttpHeaders): boolean {
  return (
    headers["if-none-match"] !== undefined ||
    headers["if-modified-since"] !== undefined ||
    headers["if-range"] !== undefined
  );
}

/** Whether that cache will lay this response's headers over its copy (RFC 9111 3.4 and 4.3.4). */
export function updatesStoredCopy(headers: IncomingHttpHeaders, status: number): boolean {
  return status === 304 || (status === 206 && revalidates(headers));
}
