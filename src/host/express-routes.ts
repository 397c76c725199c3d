// What we know of Express's router: which route a request matches, and with which parameters.

import type { IncomingMessage } from "node:http";
import { unescape as decode } from "node:querystring";
import { warnOnce } from "../diagnostics/report.js";
import { originalUrl, pathOf } from "../http/request.js";
import { listedIn } from "./express.js";

/** The last route that Express matched, and the path that its router was mounted at. */
export interface Match {
  route: { path?: unknown } | undefined;
  mount: string | undefined;
}

const MATCH = Symbol("http-filters route");
const ASSIGNED = Symbol("http-filters params");

type Routed = IncomingMessage & {
  [MATCH]: Match;
  /** Each value that `req.params` has had. */
  [ASSIGNED]: (Params | undefined)[];
  baseUrl?: string;
  route?: Match["route"];
};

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

/**
 * Follows which route a request matches. By the time that it is logged, Express may have reset
 * `req.baseUrl`, so that is read at the moment when Express assigns `req.route`.
 */
export function watchRoute(req: IncomingMessage): Match | undefined {
  const routed = req as Routed;
  if (routed.baseUrl === undefined) return undefined;
  routed[MATCH] = { route: routed.route, mount: routed.baseUrl };
  Object.defineProperty(req, "route", ROUTE);
  return routed[MATCH];
}

/** A wildcard's value is a list of segments on Express 5. */
export type Params = Record<string, string | string[] | undefined>;

/** The part of a path that a pattern has matched, and the parameters in it. */
interface Found {
  readonly path: string;
  readonly params: Params;
}

interface Layer extends Found {
  /** Newer routers give the result. Older ones give `true`, and leave the result on the layer. */
  match(path: string): Found | boolean;
  readonly keys: unknown;
  readonly route?: { readonly path: unknown };
  readonly handle?: Handler;
}

/** Any middleware. A router has a `stack`, and an app has a router. */
interface Handler {
  readonly name?: string;
  readonly stack?: readonly Layer[];
  readonly parent?: Handler;
  readonly _router?: Handler;
  readonly router?: Handler;
  readonly lazyrouter?: unknown;
}

const PARAMS: PropertyDescriptor & ThisType<Routed> = {
  configurable: true,
  enumerable: true,
  get() {
    return this[ASSIGNED].at(-1);
  },
  set(params) {
    this[ASSIGNED].push(params);
  },
};

/**
 * Returns a function that lists the parameters of every route that fits the request's URL. Many
 * requests never reach their route, as with a 401 or a preflight, so the router's patterns are
 * tried too.
 */
export function watchParams(req: IncomingMessage): () => Params[] {
  const app = rootAppOf(req);
  const path = pathOf(originalUrl(req));
  // Only these show the routes of a mounted app, or those of a rewritten URL.
  const assigned = [(req as { params?: Params }).params];
  if (app) {
    (req as Routed)[ASSIGNED] = assigned;
    Object.defineProperty(req, "params", PARAMS);
  }
  return () => {
    const found = assigned.filter((each) => !!each);
    const metApp = app && findParams(app, path, found);
    // The warning does not name the request, since its path may hold the very secret.
    if (metApp && !(req as Routed).route) warnOfMountedApp(MOUNTED_APP);
    return found;
  };
}

/** The parameters of every route of this request's app that fits some other URL. */
export function paramsFor(req: IncomingMessage, url: string): Params[] {
  const app = rootAppOf(req);
  const found: Params[] = [];
  if (app && findParams(app, pathOf(url), found)) warnOfMountedApp(MOUNTED_APP);
  return found;
}

function rootAppOf(req: IncomingMessage): Handler | undefined {
  let { app } = req as { app?: Handler };
  while (app?.parent) app = app.parent;
  return app;
}

const warnOfMountedApp = warnOnce("timing");

const MOUNTED_APP =
  "redact cannot see the routes of a mounted Express app, so it may log a parameter in a Referer, or in a request that is refused before its route. Mount a Router instead of an app.";

/** Adds to `found`. It returns true if the path leads into an app, whose routes Express hides. */
function findParams(handler: Handler, path: string, found: Params[]): boolean {
  let metApp = handler.name === "mounted_app";
  for (const each of listedIn.get(handler) ?? []) metApp = findParams(each, path, found) || metApp;
  // Only Express 4 has `lazyrouter`, and there reading `router` throws.
  const stack = handler.stack ?? (handler.lazyrouter ? handler._router : handler.router)?.stack;
  if (!Array.isArray(stack)) return metApp;
  const layers = layersBySegment(stack);
  for (const segment of new Set(`/${path}`.toLowerCase().split("/"))) {
    for (const layer of layers.get(segment) ?? []) {
      const match = matchOn(layer, path) ?? matchUndecoded(layer, path);
      if (!match) continue;
      found.push(match.params);
      const rest = path.slice(match.path.length) || "/";
      if (layer.handle && findParams(layer.handle, rest, found)) metApp = true;
    }
  }
  return metApp;
}

/** A router's layers, each filed under a segment that a path must have to match it, or under "". */
interface Index {
  readonly layers: Map<string, Layer[]>;
  /** These show whether the router has changed since. */
  readonly length: number;
  readonly last: Layer | undefined;
}

const indexes = new WeakMap<readonly Layer[], Index>();

/** An app can have thousands of routes, so only those that may match are tried. */
function layersBySegment(stack: readonly Layer[]): Index["layers"] {
  let index = indexes.get(stack);
  if (index?.length !== stack.length || index.last !== stack.at(-1)) {
    index = { layers: fileBySegment(stack), length: stack.length, last: stack.at(-1) };
    indexes.set(stack, index);
  }
  return index.layers;
}

function fileBySegment(stack: readonly Layer[]): Map<string, Layer[]> {
  const layers = new Map<string, Layer[]>();
  const count = (segment: string): number => layers.get(segment)?.length ?? 0;
  for (const layer of stack) {
    // In a RegExp, a list, or a pattern with other punctuation, any segment may be optional.
    const pattern = layer.route?.path;
    const plain = typeof pattern === "string" && /^[\w/:.-]*$/.test(pattern) ? pattern : "";
    const fixed = plain.toLowerCase().match(/(?<=\/)[\w-]+(?=\/|$)/g) ?? [];
    const [rarest = ""] = fixed.toSorted((a, b) => count(a) - count(b));
    if (!layers.get(rarest)?.push(layer)) layers.set(rarest, [layer]);
  }
  return layers;
}

/** `undefined` if the match throws, as it does for a value that cannot be decoded. */
function matchOn(layer: Layer, path: string): Found | false | undefined {
  const before = { path: layer.path, params: layer.params, keys: layer.keys };
  try {
    const result = layer.match(path);
    return result === true ? { path: layer.path, params: layer.params } : result;
  } catch {
    return undefined;
  } finally {
    // Another request may still need what its own match left on the layer.
    Object.assign(layer, before);
  }
}

/**
 * Express answers 400 to such a value. Escaped once more, it comes out of the match as it was sent.
 */
function matchUndecoded(layer: Layer, path: string): Found | undefined {
  const found = matchOn(layer, path.replaceAll("%", "%25"));
  if (!found) return undefined;
  const decoded = Object.entries(found.params).map(([name, value = ""]) => [
    name,
    decode([value].flat().join("/")),
  ]);
  return { path, params: Object.fromEntries(decoded) };
}
