// What we know of Express's own request and response, and of the mount paths that it and Connect
// cut from `req.url`.

import type { IncomingMessage, ServerResponse } from "node:http";

const SLOW_AFTER_PROTOTYPE_SWAP = Number.parseInt(process.versions.v8, 10) < 13;

/**
 * Express swaps the prototype of `res`. Before Node 24, V8 then gives it a hidden class of its own,
 * and copies that for every property added. Deleting a property turns `res` into a dictionary,
 * where adding is cheap and look-ups stay cached across requests.
 */
export function prepareForProperties(res: ServerResponse): void {
  if (!SLOW_AFTER_PROTOTYPE_SWAP || !("locals" in res)) return;
  const { req } = res;
  delete (res as { req?: unknown }).req;
  (res as { req: unknown }).req = req;
}

/** Puts a getter of ours in place of Express's `req.fresh`, on one request. */
export function overrideFresh(req: IncomingMessage, get: () => boolean): void {
  if ("fresh" in req) Object.defineProperty(req, "fresh", { configurable: true, get });
}

/** Whether a tag is the one that `res.send` makes: the body's length and its SHA-1. */
export function isBodyHash(tag: string): boolean {
  return /^W\/"[0-9a-f]+-[A-Za-z0-9+/]{27}"$/.test(tag);
}

/** The modification time in a tag that the file server made from a file's size and that time. */
export function fileTimeIn(tag: string): number | undefined {
  const hex = /^W\/"[0-9a-f]+-([0-9a-f]{1,12})"$/.exec(tag)?.[1];
  return hex === undefined ? undefined : Number.parseInt(hex, 16);
}

/** What Express's `trust proxy` setting says of this request. Other frameworks have no setting. */
export function trustsProxy(req: IncomingMessage): boolean | undefined {
  const { app } = req as { app?: { get?(setting: string): unknown } };
  const trusts = app?.get?.("trust proxy fn");
  return typeof trusts === "function" ? Boolean(trusts(req.socket?.remoteAddress, 0)) : undefined;
}

/** The host name in `X-Forwarded-Host`, which an app may read unless Express distrusts it. */
export function forwardedHost(req: IncomingMessage): string | undefined {
  const forwarded = req.headers["x-forwarded-host"];
  if (!forwarded || trustsProxy(req) === false) return undefined;
  return String(forwarded).split(",")[0]?.trim().toLowerCase();
}

type Routed = IncomingMessage & {
  originalUrl?: string;
  baseUrl?: string;
  route?: { path?: unknown };
};

/** The state of a request as it reached middleware that is mounted under a path. */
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

/** The middleware in each result of `filters` and `when`, where a router may be. */
export const listedIn: WeakMap<object, readonly object[]> = new WeakMap();
