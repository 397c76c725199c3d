// What we know of Express's router: which route a request matches, and with which parameters.

import type { IncomingMessage } from "node:http";
import { unescape as decode } from "node:querystring";
import { originalUrl, pathOf } from "../http/request.js";
import { trapProperty } from "./members.js";

/** The last route that Express matched, and the path that its router was mounted at. */
export interface Match {
  route: { path?: unknown } | undefined;
  mount: string | undefined;
}

const MATCH = Symbol("http-filters route");

type Routed = IncomingMessage & {
  [MATCH]: Match;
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
type Params = Record<string, string | string[] | undefined>;

/** The part of a path that a pattern has matched, and the parameters in it. */
interface Found {
  readonly path: string;
  readonly params: Params;
}

interface Layer extends Found {
  /** Newer routers give the result. Older ones give `true`, and leave the result on the layer. */
  match(path: string): Found | boolean;
  readonly handle?: Partial<Router>;
}

interface Router {
  readonly stack: readonly Layer[];
}

interface App {
  readonly parent?: App;
  readonly _router?: Router;
  readonly router?: Router;
}

/**
 * Gives a function that lists the parameters of every route that fits the request's URL. Many
 * requests never reach their route, as with a 401 or a preflight, so the router's patterns are
 * tried too.
 */
export function watchParams(req: IncomingMessage): () => Params[] {
  let { app } = req as { app?: App };
  while (app?.parent) app = app.parent;
  const path = pathOf(originalUrl(req));
  // Only these show the routes of a mounted app, or those of a rewritten URL.
  const assigned = [(req as { params?: Params }).params];
  if (app)
    trapProperty<Params>(req, "params", {
      set: (params, assign) => assigned.push(params) && assign(params),
    });
  // On Express 4, reading `router` throws.
  return () =>
    [...assigned, ...paramsIn(app?._router ?? app?.router, path)].filter((each) => !!each);
}

function paramsIn(router: Partial<Router> | undefined, path: string): Params[] {
  return (router?.stack ?? []).flatMap((layer) => {
    const found = matchOn(layer, path) ?? matchUndecoded(layer, path);
    if (!found) return [];
    return [found.params, ...paramsIn(layer.handle, path.slice(found.path.length) || "/")];
  });
}

/** `undefined` if the match throws, as it does for a value that cannot be decoded. */
function matchOn(shared: Layer, path: string): Found | false | undefined {
  // Other requests are using the layer, so the result must not be left on it.
  const layer: Layer = Object.create(shared);
  try {
    const result = layer.match(path);
    return result === true ? layer : result;
  } catch {
    return undefined;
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
