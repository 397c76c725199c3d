// What we know of the code that shares a response with us: Express, `compression` and stubs.

import type { IncomingMessage, ServerResponse } from "node:http";
import type { Members, Method } from "./types.js";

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

/** Keeps Express from making its own 304s, whose rules depart from RFC 9110. */
export function disableFresh(req: IncomingMessage): void {
  if ("fresh" in req) Object.defineProperty(req, "fresh", { value: false, configurable: true });
}

/** Whether `compression` has been mounted so far. It is known by the `flush` that it adds. */
export function hasCompression(res: ServerResponse): boolean {
  return "flush" in res;
}

export function flushCompression(res: ServerResponse): void {
  (res as { flush?: () => void }).flush?.();
}

/** Harmless if it were sent, yet not the `identity` that `compression` compares with. */
const ENCODED_ALREADY = "Identity";

/** Marks a body as encoded already. `compression` then adds its `Vary`, and no more. */
export function forbidCompression(res: ServerResponse): void {
  if ((res.getHeader("content-encoding") ?? "identity") !== "identity") return;
  res.setHeader("Content-Encoding", ENCODED_ALREADY);
}

export function allowCompression(res: ServerResponse): void {
  if (res.getHeader("content-encoding") === ENCODED_ALREADY) res.removeHeader("content-encoding");
}

/** socket.io's stub can set, get and remove a header, but only by its exact spelling. */
export function completeStub(res: ServerResponse): void {
  if (typeof (res as unknown as Members).getHeaderNames === "function") return;
  const { getHeader, setHeader, removeHeader } = res as unknown as Record<
    "getHeader" | "setHeader" | "removeHeader",
    Method
  >;
  // Its headers are gone once the connection is upgraded.
  const call = (method: Method, ...args: unknown[]): unknown =>
    res.statusCode === 101 && res.headersSent ? undefined : method.apply(res, args);
  const spellings = new Map<string, string>();
  const spelling = (name: string): string => {
    const key = name.toLowerCase();
    const usual = key.replace(/\b[a-z]/g, (letter) => letter.toUpperCase());
    const known = [spellings.get(key) ?? name, usual, key];
    return known.find((each) => call(getHeader, each) !== undefined) ?? name;
  };
  Object.assign(res, {
    getHeader: (name: string) => call(getHeader, spelling(name)),
    hasHeader: (name: string) => res.getHeader(name) !== undefined,
    getHeaderNames: () => [...spellings.keys()].filter((name) => res.hasHeader(name)),
    getHeaders: () =>
      Object.fromEntries(res.getHeaderNames().map((key) => [key, res.getHeader(key)])),
    removeHeader: (name: string) => call(removeHeader, spelling(name)),
    setHeader(name: string, value: string): ServerResponse {
      const spelt = spelling(name);
      spellings.set(name.toLowerCase(), spelt);
      call(setHeader, spelt, value);
      return res;
    },
  });
}

/** The host that Express takes from `X-Forwarded-Host`, if its `trust proxy` setting lets it. */
export function forwardedHost(req: IncomingMessage): string | undefined {
  const forwarded = req.headers["x-forwarded-host"];
  if (!forwarded) return undefined;
  const { app } = req as { app?: { get?(setting: string): unknown } };
  const trusts = app?.get?.("trust proxy fn");
  if (typeof trusts !== "function" || !trusts(req.socket?.remoteAddress, 0)) return undefined;
  return String(forwarded).split(",")[0]?.trim().toLowerCase();
}

/** The last route that Express matched, and the path that its router was mounted at. */
export interface Match {
  route: { path?: unknown } | undefined;
  mount: string | undefined;
}

const MATCH = Symbol("http-filters route");

type Routed = IncomingMessage & { [MATCH]: Match; baseUrl?: string; route?: Match["route"] };

const ROUTE: PropertyDescriptor & ThisType<Routed> = {
  configurable: true,
  enumerable: true,
  get() {
    return this[MATCH].route;
  },
  set(route) {
    this[MATCH].route = route;
    this[MATCH].mount = this.baseUrl;
  },
};

/** Express resets `baseUrl` as a request leaves a router, so it is noted when the route is. */
export function watchRoute(req: IncomingMessage): Match | undefined {
  const routed = req as Routed;
  if (routed.baseUrl === undefined) return undefined;
  routed[MATCH] = { route: routed.route, mount: routed.baseUrl };
  Object.defineProperty(req, "route", ROUTE);
  return routed[MATCH];
}
