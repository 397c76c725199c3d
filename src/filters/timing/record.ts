import type { IncomingMessage } from "node:http";
import { originalUrl, pathOf } from "../../http/target.js";
import { escapeControls } from "../../options/text.js";

export interface TimingRecord {
  method: string;
  /** As the client sent it, with the mount path and the query. */
  url: string;
  /** The matched pattern, such as `/api/users/:id`, where the host has one. */
  route: string | undefined;
  /** `undefined` if the client left before the headers. */
  status: number | undefined;
  /** Milliseconds until the headers; `undefined` if there were none. */
  headersMs: number | undefined;
  /** Milliseconds until the response ended or the client left. */
  totalMs: number;
  aborted: boolean;
}

/**
 * A record as one log line, with control characters escaped.
 *
 * @example
 * formatTiming(record); // "GET /users/7 took 12ms and returned 200"
 */
export function formatTiming({ method, url, status, totalMs, aborted }: TimingRecord): string {
  let outcome = status === undefined ? "was aborted" : `returned ${status}`;
  if (aborted && status !== undefined) outcome += ", then was aborted";
  return `${escapeControls(method)} ${escapeControls(url)} took ${Math.round(totalMs)}ms and ${outcome}`;
}

interface Routed {
  baseUrl?: string;
  route?: { path?: unknown };
}

export function routeOf(req: IncomingMessage, status: number | undefined): string | undefined {
  const { route } = req as Routed;
  if (route?.path === undefined) return undefined;
  const pattern = String(route.path);
  let mount = (req as Routed).baseUrl ?? "";
  // An error leaves its router, which resets `baseUrl`. The mount is then what the pattern leaves over.
  if (
    status !== undefined &&
    status >= 400 &&
    typeof route.path === "string" &&
    !/[*?{(+]/.test(pattern)
  ) {
    const segments = (path: string): string[] => path.match(/\/[^/]+/g) ?? [];
    const all = segments(pathOf(originalUrl(req)));
    mount = all.slice(0, Math.max(0, all.length - segments(pattern).length)).join("");
  }
  return pattern === "/" && mount !== "" ? mount : mount + pattern;
}
