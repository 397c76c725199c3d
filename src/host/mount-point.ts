// Express and Connect cut a mount path from `req.url` as a request enters it, and put it back as
// the request leaves. So by the time of the response, `req.url` is whatever the last router made
// it.

import type { IncomingMessage } from "node:http";
import { unescape as decode } from "node:querystring";
import { pathOf } from "../http/request.js";

/** A request's path, as a router shows it to middleware. Connect has only `url`. */
export interface RoutedPath {
  readonly url: string;
  readonly baseUrl: string | undefined;
}

/** How the framework showed a request to one middleware. */
export interface MountPoint extends RoutedPath {
  readonly params: object | undefined;
  /** The middleware is mounted under a path, and not for every request. */
  readonly isUnderPath: boolean;
}

type Routed = IncomingMessage & {
  originalUrl?: string;
  baseUrl?: string | undefined;
  params?: object | undefined;
  route?: { path?: unknown };
};

/** For the middleware that has the request now. */
export function mountPointOf(req: IncomingMessage): MountPoint {
  const { url = "/", baseUrl, params, originalUrl = url } = req as Routed;
  return { url, baseUrl, params, isUnderPath: url !== originalUrl && baseUrl !== "" };
}

/** Whether the request has gone on from that path, to a handler that is not meant for it alone. */
export function hasLeft(req: IncomingMessage, mount: MountPoint): boolean {
  const { url, baseUrl, route } = req as Routed;
  if (!mount.isUnderPath) return false;
  if (mount.baseUrl === undefined) return String(url).length > mount.url.length;
  const patterns: unknown[] = [route?.path].flat();
  return !patterns.some((pattern) => startsWithMount(`${baseUrl}${pattern}`, mount));
}

/** A route's pattern may have `:version` where the mount's path has that parameter's value. */
function startsWithMount(pattern: string, { baseUrl = "", params = {} }: MountPoint): boolean {
  if (pattern.toLowerCase().startsWith(baseUrl.toLowerCase())) return true;
  const segments = pattern.toLowerCase().split("/");
  const isParameter = (segment: string): boolean =>
    Object.values(params).some((value) => decode(segment).includes(String(value)));
  return baseUrl
    .split("/")
    .every(
      (segment, at) =>
        segments[at] === segment.toLowerCase() ||
        (segments[at]?.includes(":") && isParameter(segment)),
    );
}

/** The path that middleware at `mount` would see now, with any later rewrites of `req.url`. */
export function rewrittenPath(req: Routed, mount: MountPoint): RoutedPath {
  const whole = withoutCut(req);
  if (mount.baseUrl === undefined) {
    const url = req.originalUrl && differsByCut(whole, mount.url) ? mount.url : whole;
    return { url, baseUrl: undefined };
  }
  // A rewrite may have taken the request out of the mount path.
  const rest = cut(whole, mount.baseUrl);
  return { url: rest ?? whole, baseUrl: rest === undefined ? "" : mount.baseUrl };
}

export function isSamePath(one: RoutedPath, other: RoutedPath): boolean {
  return one.url === other.url && one.baseUrl === other.baseUrl;
}

/**
 * Calls a user's function that decides something as the response is sent. Meanwhile the request has
 * the path that it had at `mount`, so that `req.path.startsWith("/api/")` holds inside an API's
 * router too. The app's own rewrites stay, and so does whatever middleware has added.
 */
export function atMountPoint<Result>(req: Routed, mount: MountPoint, call: () => Result): Result {
  return withPath(req, mount, rewrittenPath(req, mount), call);
}

/** Gives the request this path, and the parameters of `mount`, for the length of one call. */
export function withPath<Result>(
  req: Routed,
  mount: MountPoint,
  path: RoutedPath,
  call: () => Result,
): Result {
  const { url, baseUrl, params } = req;
  const isExpress = mount.baseUrl !== undefined;
  req.url = path.url;
  if (isExpress) {
    req.baseUrl = path.baseUrl;
    req.params = { ...params, ...mount.params };
  }
  try {
    return call();
  } finally {
    req.url = url;
    if (isExpress) Object.assign(req, { baseUrl, params });
  }
}

/** The scheme and host of an absolute URL, which a router leaves in place, and the rest. */
function split(url: string): [origin: string, rest: string] {
  const origin = url.startsWith("/") ? "" : (/^[^/?]*:\/\/[^/?]*/.exec(url)?.[0] ?? "");
  return [origin, url.slice(origin.length)];
}

/** A router shows an empty path as `/`. This takes that slash off again. */
function withoutLoneSlash(rest: string): string {
  return rest.replace(/^\/(?=\?|$)/, "");
}

/** The URL with `req.baseUrl` put back. */
function withoutCut({ url = "/", baseUrl, originalUrl = url }: Routed): string {
  if (!baseUrl) return url;
  const [origin, rest] = split(url);
  return origin + baseUrl + (pathOf(originalUrl).endsWith("/") ? rest : withoutLoneSlash(rest));
}

/** What a router that is mounted at `baseUrl` shows of a URL, if the URL is under that path. */
function cut(url: string, baseUrl: string): string | undefined {
  if (baseUrl === "") return url;
  const [origin, path] = split(url);
  const rest = path.slice(baseUrl.length);
  if (!path.startsWith(baseUrl) || /^[^/?#]/.test(rest)) return undefined;
  return origin + (rest.startsWith("/") ? rest : `/${rest}`);
}

/** Connect does not say what it has cut. But a cut leaves the end of a URL as it was. */
function differsByCut(one: string, other: string): boolean {
  // Connect also cuts before a dot, and shows what is left of `/api.json` as `/.json`.
  const endsWith = (url: string, end: string): boolean => url.endsWith(split(end)[1].slice(1));
  return endsWith(one, other) || endsWith(other, one);
}
