// What we know of mount paths, which Express and Connect cut from `req.url`.

import type { IncomingMessage } from "node:http";

type Routed = IncomingMessage & {
  originalUrl?: string;
  baseUrl?: string;
  route?: { path?: unknown };
};

/** Where a request stood as it reached middleware that is mounted under a path. */
export interface MountPath {
  /** What was left of the URL. */
  readonly url: string | undefined;
  /** The path itself, which Connect does not tell. */
  readonly baseUrl: string | undefined;
}

/** `undefined` if the middleware that has the request now is mounted for every path. */
export function mountPathOf(req: IncomingMessage): MountPath | undefined {
  const { url, baseUrl, originalUrl = url } = req as Routed;
  return url === originalUrl || baseUrl === "" ? undefined : { url, baseUrl };
}

/** Whether the request has gone on from that path, to a handler that is not meant for it alone. */
export function hasLeft(req: IncomingMessage, mount: MountPath): boolean {
  const { url, baseUrl, route } = req as Routed;
  if (mount.baseUrl === undefined) return String(url).length > String(mount.url).length;
  return !`${baseUrl}${route?.path}`.toLowerCase().startsWith(mount.baseUrl.toLowerCase());
}
