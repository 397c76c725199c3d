import type { IncomingHttpHeaders, IncomingMessage } from "node:http";

/** The URL as the client sent it. Express and Connect cut the mount path from `req.url`. */
export function originalUrl(req: IncomingMessage): string {
  return (req as { originalUrl?: string }).originalUrl ?? req.url ?? "/";
}

/** The `Host` header or its HTTP/2 form, in lower case. */
export function authorityOf(req: IncomingMessage): string {
  return String(req.headers[":authority"] ?? req.headers.host ?? "").toLowerCase();
}

/**
 * The path that Express routes by. For an absolute URL, or one with a fragment, Express
 * uses `url.parse`, which turns backslashes into slashes. This must do the same, or `when`
 * could be avoided.
 */
export function pathOf(url: string): string {
  const end = url.search(/[?#]/);
  const path = end === -1 ? url : url.slice(0, end);
  if (url.startsWith("/") && !url.includes("#")) return path;
  const authority = /^(?:[a-z][a-z0-9+.-]*:\/\/|\/\/(?=[^@/]+@))[^/]*/i;
  return path.replaceAll("\\", "/").replace(authority, "") || "/";
}

export function isRead(method: string | undefined): boolean {
  return method === "GET" || method === "HEAD";
}

/** These methods are safe, but their result depends on the request's body. */
export function isQuery(method: string | undefined): boolean {
  return method === "QUERY" || method === "SEARCH" || method === "PROPFIND" || method === "REPORT";
}

/** Whether a request with this method may change something (RFC 9110 9.2.1). */
export function isUnsafe(method: string | undefined): boolean {
  return !(isRead(method) || isQuery(method) || method === "OPTIONS" || method === "TRACE");
}

/** Whether a cache is asking if a response that it has stored, or a part of one, is current. */
export function revalidates(headers: IncomingHttpHeaders): boolean {
  return (
    headers["if-none-match"] !== undefined ||
    headers["if-modified-since"] !== undefined ||
    headers["if-range"] !== undefined
  );
}

/** Whether that cache will update its stored headers from this response (RFC 9111 3.4, 4.3.4). */
export function updatesStoredCopy(headers: IncomingHttpHeaders, status: number): boolean {
  return status === 304 || (status === 206 && revalidates(headers));
}
