// What we know of Express's own request and response.

import type { IncomingMessage, ServerResponse } from "node:http";
import type { Members } from "./members.js";

const SLOW_AFTER_PROTOTYPE_SWAP = Number.parseInt(process.versions.v8, 10) < 13;

/**
 * Express swaps the prototypes of `req` and `res`. Before Node 24, V8 then gives each a hidden
 * class of its own, and copies that for every property added. Deleting a property turns the object
 * into a dictionary, where adding is cheap and look-ups stay cached across requests.
 */
export function prepareForProperties(req: IncomingMessage, res: ServerResponse): void {
  if (!SLOW_AFTER_PROTOTYPE_SWAP || !("locals" in res)) return;
  makeDictionary(res, "req");
  makeDictionary(req, "httpVersion");
}

function makeDictionary(object: object, name: string): void {
  const members = object as Members;
  const value = members[name];
  delete members[name];
  members[name] = value;
}

const IS_FRESH = Symbol("http-filters fresh");

/** One descriptor serves every request, so that they all keep one shape in V8. */
const FRESH: PropertyDescriptor & ThisType<{ [IS_FRESH]: () => boolean }> = {
  configurable: true,
  get() {
    return this[IS_FRESH]();
  },
  // Some frameworks assign it as a request enters each sub-app.
  set() {},
};

/** Makes `req.fresh` call `isFresh`, on a framework that has such a property, as Express does. */
export function overrideFresh(req: IncomingMessage, isFresh: () => boolean): void {
  if (!("fresh" in req)) return;
  // Express's is inherited. A framework that adds its own to each request may add a method.
  const own = Object.getOwnPropertyDescriptor(req, "fresh");
  if (own && (!own.configurable || typeof own.value === "function")) return;
  (req as unknown as Members)[IS_FRESH] = isFresh;
  Object.defineProperty(req, "fresh", FRESH);
}

/** What Express's `trust proxy` setting says of this request. Other frameworks have no setting. */
export function trustsProxy(req: IncomingMessage): boolean | undefined {
  // Not `app.get`: on other frameworks that adds a route.
  const trusts = (req as { app?: { settings?: Members } }).app?.settings?.["trust proxy fn"];
  return typeof trusts === "function" ? Boolean(trusts(req.socket?.remoteAddress, 0)) : undefined;
}

/** The host name in `X-Forwarded-Host`, which an app may read unless Express distrusts it. */
export function forwardedHost(req: IncomingMessage): string | undefined {
  const forwarded = req.headers["x-forwarded-host"];
  if (!forwarded || trustsProxy(req) === false) return undefined;
  return String(forwarded).split(",")[0]?.trim().toLowerCase();
}

/** The middleware in each result of `filters` and `when`, where a router may be. */
export const listedIn: WeakMap<object, readonly object[]> = new WeakMap();
