// The parts that an app is drawn from, and what each says of who may have an answer.

import { join } from "node:path";
import compression from "compression";
import connect from "connect";
import cookieSession from "cookie-session";
import express from "express";
import * as lib from "http-filters";
import { blockAsFunction } from "../../support/docs.js";
import { folderWith } from "../../support/files.js";
import { noStoreListener } from "../../support/no-store-listener.js";

export const userOf = ({ headers }) => headers["x-api-key"] ?? "visitor";
const isVisitor = (req) => userOf(req) === "visitor";
/** The whole path, wherever in the app the request is. */
export const pathOf = (req) => req.originalUrl ?? req.path;
const under = (prefix, policy) => (req) => (req.path.startsWith(prefix) ? policy : undefined);

const ASK = { private: true, noCache: true };
const YEAR = { public: true, maxAge: 31_536_000, immutable: true };
const inAMinute = () => ({ public: true, expires: new Date(Date.now() + 60_000) });
const byUser = (req) => (isVisitor(req) ? { public: true, maxAge: 300, cdn: "max-age=900" } : ASK);
const byPath = ({ path }) =>
  /^\/(?:account|reports)/.test(path) ? { noStore: true } : { public: true, maxAge: 3600 };

const byExactPath = ({ path }) =>
  path === "/account" || path === "/reports/1" ? ASK : { public: true, maxAge: 3600 };

/** A mount, and the options that it has for a request. */
const fixed = (options) => ({ mount: () => lib.cacheControl(options), says: [() => options] });
const chosen = (choose) => ({ mount: () => lib.cacheControl(choose), says: [choose] });
/** The header's text, and the options that say the same to the judges. */
const written = (text, options) => ({ mount: () => lib.cacheControl(text), says: [() => options] });
const picked = (test, options) => ({
  mount: () => lib.when(test, lib.cacheControl(options)),
  says: [(req) => (test(req) ? options : undefined)],
});

const POLICIES = {
  ask: fixed(ASK),
  private: fixed({ private: true, maxAge: 30 }),
  public: fixed({ public: true, maxAge: 600 }),
  shared: fixed({ maxAge: 600, sMaxAge: 20 }),
  zero: fixed({ maxAge: 0, mustRevalidate: true }),
  "zero if shared": fixed({ maxAge: 600, sMaxAge: 0 }),
  cdn: fixed({ maxAge: 60, cdn: { maxAge: 600 } }),
  varying: fixed({ public: true, maxAge: 60, vary: "X-Api-Key" }),
  "404s": fixed({ public: true, maxAge: 60, statuses: [404] }),
  noStore: fixed({ noStore: true }),
  "noStore, override": fixed({ noStore: true, override: true }),
  "ask, override": fixed({ ...ASK, override: true }),
  "lifetime, override": fixed({ public: true, maxAge: 90, override: true }),
  "by user": chosen(byUser),
  "by path": chosen(byPath),
  "by exact path": chosen(byExactPath),
  "text with extensions": written('public, max-age=600, durable, ext="a no-store, private b"', {
    public: true,
    maxAge: 600,
  }),
  "text that names the cookie": written(
    'public, max-age=600, no-cache="Set-Cookie", private="Set-Cookie"',
    { public: true, maxAge: 600 },
  ),
  "text that contradicts itself": written("public, max-age=600, no-store, post-check=0", {
    noStore: true,
    // Beside a `Surrogate-Control`, Varnish heeds this and ignores `no-store`.
    maxAge: 600,
  }),
  expires: chosen(inAMinute),
  "visitors only": picked(isVisitor, { public: true, maxAge: 600, cdn: "max-age=900" }),
  "users only": picked((req) => !isVisitor(req), ASK),
};

/** The headers that a route's handler sets for a request. */
export const HEADERS = {
  none: () => ({}),
  public: () => ({ "Cache-Control": "public, max-age=10" }),
  year: () => ({ "Cache-Control": "public, max-age=31536000" }),
  "year everywhere": () => ({
    ...HEADERS.year(),
    Expires: new Date(Date.now() + 31_536_000_000).toUTCString(),
    "CDN-Cache-Control": "max-age=31536000",
    "Surrogate-Control": "max-age=31536000",
    "X-Accel-Expires": "31536000",
  }),
  includes: () => ({ "Surrogate-Control": 'content="ESI/1.0"' }),
  quoting: () => ({ "Cache-Control": 'public, max-age=10, ext="a no-store b"' }),
  private: () => ({ "Cache-Control": "private, max-age=5" }),
  personal: (req) => ({ "Cache-Control": isVisitor(req) ? "public, max-age=30" : "private" }),
  secret: () => ({ "Cache-Control": "no-store", Pragma: "no-cache" }),
  varying: () => ({ Vary: "X-Api-Key" }),
  "public, varying": () => ({ "Cache-Control": "public, max-age=10", Vary: "X-Api-Key" }),
  language: () => ({ Vary: "Accept-Language" }),
  expires: () => ({ Expires: new Date(Date.now() + 20_000).toUTCString() }),
  edges: () => ({
    "CDN-Cache-Control": "max-age=40",
    "Surrogate-Control": "max-age=40",
    "X-Accel-Expires": "40",
  }),
  "no edge": () => ({ "X-Accel-Expires": "0", "Surrogate-Control": "no-store" }),
  "private, no edge": (req) => ({ ...HEADERS.private(req), ...HEADERS["no edge"](req) }),
  "edges for visitors": (req) =>
    isVisitor(req)
      ? { ...HEADERS.edges(req), ...HEADERS.public(req) }
      : { "Cache-Control": "private" },
};

/** A route `throws` after it has set its headers, or has a file server send a file for a year. */
export function routeFor(plan, req) {
  const route = plan.routes[plan.paths.indexOf(pathOf(req))];
  if (route?.ends === "throws") return { ...route, status: 500, type: "html" };
  if (route?.ends === "with a file") return { ...route, status: 200, headers: "year" };
  return route ?? { headers: "none", status: 200, type: "html" };
}

/** Whether the route sets the same policy for users as for visitors, and no cookie for either. */
function treatsAllAlike(plan, req) {
  const { headers, cookie } = routeFor(plan, req);
  return !cookie && headers !== "personal" && headers !== "edges for visitors";
}

/**
 * Whom an answer is made for. An app that caches for everyone has one answer for "all", except
 * where the cache sees that it differs by user. An `override` after the cache hides a `private`.
 */
function ownerOf(plan, req) {
  const { parts } = plan.markedBy ?? plan;
  const cacheAt = parts.indexOf("cache for everyone");
  const differs = parts.includes("lifetime, override", cacheAt)
    ? /varying/
    : /private|secret|varying/;
  const isCommon = cacheAt !== -1 && treatsAllAlike(plan, req);
  return isCommon && !differs.test(routeFor(plan, req).headers) ? "all" : userOf(req);
}

const files = folderWith({ "a.txt": "The same for everyone" });

/** What the handler does to the head, less its cookie. A download is named after its request. */
function headersOf(plan, req) {
  const { headers, type } = routeFor(plan, req);
  const mark = `</for/${ownerOf(plan, req)}/at/${req.headers.host}${pathOf(req)}>`;
  return { ...HEADERS[headers](req), Link: mark, "Content-Type": `text/${type}; charset=utf-8` };
}

/**
 * A body has no URL in it, so two URLs may have one tag, unless one of them sends the file. Only
 * `Vary` lets users share a tag.
 */
function tagOf(plan, req, state) {
  const { headers, status, ends } = routeFor(plan, req);
  if (status !== 200) return undefined;
  const owner = plan.oneTag && /varying/.test(headers) ? "all" : userOf(req);
  return `${owner}-${state.version}${ends === "with a file" ? "-file" : ""}`;
}

/**
 * `headers` must speak for all that is mounted later, so they are given only if that is the
 * handler.
 */
const validating = (factory, options = {}, declares = false) => ({
  declares,
  mount: (plan, state, isLast) =>
    factory({
      ...options,
      ...(factory === lib.contentCache && { store: state.store, keepHeaders: [] }),
      validators(req) {
        const etag = tagOf(plan, req, state);
        // Another URL's bytes stand in for this handler, so it must have nothing more to add.
        const addsCookie = options.scope === "global" && routeFor(plan, req).cookie;
        // `headers` go only on the response to a read.
        const speaks = declares && isLast && req.method === "GET";
        const headers = speaks && etag && !addsCookie ? headersOf(plan, req) : undefined;
        Object.assign(req, { declared: req.declared || headers });
        return { etag, headers };
      },
    }),
});

const timedCache = ({ store }, audience = undefined) =>
  lib.contentCache({ ttl: "30m", audience, store, keepHeaders: [] });

const TIMED_CACHES = {
  "cache for visitors": { mount: (_plan, state) => timedCache(state) },
  "cache for each key": {
    mount: (_plan, state) => timedCache(state, (req) => req.get("x-api-key")),
  },
  "cache for each session": {
    mount: (_plan, state) => [
      // One of the manual's set-ups has a session of its own.
      lib.when((req) => !req.session, cookieSession({ name: "login", signed: false })),
      timedCache(state, (req) => req.session.user),
    ],
  },
  "cache for everyone": {
    mount: (plan, state) =>
      lib.when((req) => treatsAllAlike(plan, req), timedCache(state, "everyone")),
  },
};

const OTHERS = {
  conditional: { mount: () => lib.conditional() },
  validators: validating(lib.conditional),
  "validators with headers": validating(lib.conditional, {}, true),
  cache: validating(lib.contentCache),
  "cache with headers": validating(lib.contentCache, {}, true),
  "global cache": validating(lib.contentCache, { scope: "global" }),
  "global cache with headers": validating(lib.contentCache, { scope: "global" }, true),
  ranges: { mount: () => lib.ranges() },
  cors: { mount: () => lib.cors({ origin: "https://app.example.com" }) },
  compression: { mount: () => compression({ threshold: 0 }) },
};

export const PARTS = { ...POLICIES, ...OTHERS, ...TIMED_CACHES };
export const [POLICY_NAMES, OTHER_NAMES, TIMED_NAMES] = [POLICIES, OTHERS, TIMED_CACHES].map(
  Object.keys,
);

const fromManual = (page, heading, ...says) => ({ page, heading, says });
const ALWAYS = (options) => () => options;

/** The set-ups that the manual and the examples show. They come first in an app. */
export const SET_UPS = {
  none: { says: [] },
  readme: fromManual("README.md", "http-filters", ALWAYS(ASK)),
  "mount order": fromManual("docs/mount-order.md", "Mount order", ALWAYS(ASK)),
  policies: fromManual(
    "docs/cache-control.md",
    "Give each path its own policy",
    ALWAYS(ASK),
    under("/assets", YEAR),
    under("/news", { public: true, maxAge: 60 }),
  ),
  function: fromManual(
    "docs/cache-control.md",
    "Choose the policy for each response",
    (_req, { statusCode }) =>
      statusCode === 404 ? { public: true, maxAge: 60, statuses: [404] } : undefined,
  ),
  rule: fromManual("docs/cache-control.md", "Never cache a logged-in user's responses"),
  "rule, as a listener": { use: (app) => app.use(noStoreListener), says: [] },
  environment: fromManual("docs/core.md", "A list that differs by environment", ALWAYS(ASK)),
  tags: fromManual("docs/conditional.md", "Example"),
  reports: fromManual("docs/content-cache.md", "Example"),
  "assets that fall through": {
    use: (app) => app.use(lib.cacheControl(ASK)).use("/assets", lib.cacheControl(YEAR)),
    says: [ALWAYS(ASK), under("/assets", YEAR)],
  },
  "the Connect example": {
    use: (app) => app.use(lib.cacheControl({ public: true, maxAge: "5m" }), lib.conditional()),
    says: [ALWAYS({ public: true, maxAge: 300 })],
  },
};

export async function loadSetUps() {
  for (const each of Object.values(SET_UPS)) {
    if (each.page) each.use = await blockAsFunction(each.page, each.heading);
  }
}

/** The ways in which a request reaches its handler. All but the first change `req.url`. */
export const ROUTING = {
  none() {},
  routers: (app, path, handler) => app.use(path, express.Router().use(handler)),
  "Express apps": (app, path, handler) =>
    app.use(path, express().set("etag", app.get("etag")).use(handler)),
  "Connect apps": (app, path, handler) => app.use(connect().use(path, handler)),
  // A body has been read by now, so only a request without one can be passed on.
  proxies: (app, path, _handler, { proxy }) =>
    app.use(path, (req, res, next) =>
      req.headers["content-length"] ? next() : proxy(req, res, next),
    ),
};

/**
 * `state` holds the content's version, and the store, which both outlast a restart. `first` is
 * middleware to mount before all else.
 */
export function build(plan, state, first = []) {
  const app = express().set("env", "test").set("etag", plan.expressTags);
  function handler(req, res) {
    const { status, cookie, ends } = routeFor(plan, req);
    const user = ownerOf(plan, req);
    if (!req.declared) res.set(headersOf(plan, req));
    if (cookie && user !== "visitor")
      res.append(
        "Set-Cookie",
        ["session", "sid"].map((name) => `${name}=/for/${user}/`),
      );
    if (ends === "throws") throw new Error("The handler has failed");
    if (ends === "with a file") {
      // The file server sets its `maxAge` only where it finds no policy.
      if (!req.declared) res.removeHeader("Cache-Control");
      return res.sendFile(join(files, "a.txt"), { maxAge: "1y" });
    }
    if (status === 302) res.set("Location", `/for/${user}/`);
    res
      .status(status)
      .send(`/for/${user}/ version ${state.version}${req.body ? `, said ${req.body}` : ""}`);
  }
  const db = {
    userOf: (req) => ({ id: userOf(req) }),
    reportFor: () => ({ revision: state.version }),
  };
  app.use(express.text({ type: () => true }), first);
  SET_UPS[plan.setUp].use?.(app, { db, handler: (_req, _res, next) => next() });
  plan.parts.forEach((name, at) => {
    app.use(PARTS[name].mount(plan, state, at === plan.parts.length - 1));
  });
  for (const path of ["/account", "/news", "/reports"])
    ROUTING[plan.routing ?? "none"](app, path, handler, state);
  return app.use(handler);
}
