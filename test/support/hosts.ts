import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import { relative, sep } from "node:path";
import connect from "connect";
import express5 from "express";
import express4 from "express4";
import { describe, expect, inject, onTestFinished } from "vitest";
import { open, send } from "./client.js";

function onError(error, _req, res, _next) {
  if (res.headersSent) return res.destroy(error);
  res.statusCode = error.status ?? 500;
  res.end(`error: ${error.message}`);
}

const framework = (create) => (list) => {
  const app = create();
  for (const each of [...list, onError]) app.use(each);
  return app;
};

/** A host with no framework. It does not use `filters()`, which is itself under test. */
const bare = (list) => (req, res) => {
  const step = (at) => (error) => {
    try {
      if (error) return onError(error, req, res, undefined);
      if (at < list.length) return list[at](req, res, step(at + 1));
      res.statusCode = 404;
      res.end();
    } catch (thrown) {
      onError(thrown, req, res, undefined);
    }
  };
  step(0)(undefined);
};

export const hosts = [
  { name: "Express 4", express: express4, app: framework(express4) },
  { name: "Express 5", express: express5, app: framework(express5) },
  {
    name: "Express 5, etag off",
    express: express5,
    app: framework(() => express5().disable("etag")),
  },
  { name: "Connect", app: framework(connect) },
  { name: "node:http", app: bare },
  { name: "node:http2", app: bare, http2: true },
];

export const expressHosts = hosts.filter((host) => host.express);
export const http1Hosts = hosts.filter((host) => !host.http2);

/** Express builds its `req` and `res` on HTTP/1's classes. This moves them, as its adapters do. */
export function overHttp2(app) {
  const rebase = (own, base) => {
    const members = Object.getOwnPropertyDescriptors(Object.getPrototypeOf(own));
    return Object.assign(Object.create(base.prototype, members), { app });
  };
  app.request = rebase(app.request, http2.Http2ServerRequest);
  app.response = rebase(app.response, http2.Http2ServerResponse);
  return app;
}

/** Serves a request listener on a free loopback port, until the test ends. */
export function listen(listener, { http2: isHttp2 = false, ...options } = {}) {
  const server = isHttp2 ? http2.createServer(listener) : http.createServer(options, listener);
  return listenWith(server, isHttp2);
}

export async function listenWith(server, isHttp2) {
  const sockets = new Set();
  server.on("connection", (socket) =>
    sockets.add(socket.on("close", () => sockets.delete(socket))),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  function stop() {
    server.close();
    for (const socket of sockets) socket.destroy();
  }
  onTestFinished(stop);
  const target = { port: server.address().port, http2: isHttp2 };
  return {
    ...target,
    stop,
    url: `http://127.0.0.1:${target.port}`,
    send: (request = {}) => send(target, request),
    open: (request = {}) => open(target, request),
    get: (headers = {}, path = "/") => send(target, { headers, path }),
  };
}

export function serve(host, ...list) {
  return listen(host.app(list), { http2: host.http2 });
}

/**
 * A case is repeated on a host only where that can change its result. So each folder of tests has
 * the hosts that differ in something which its code relies on.
 */
const HOSTS_BY_FOLDER = [
  // These take each host's own ways of sending, failing and tagging a response.
  [
    /^(?:host|properties|external)\/|conditional\/|validation\/etags/,
    hosts.map(({ name }) => name),
  ],
  // These only choose headers. Express makes 304s of its own, and Connect does not.
  [/not-modified/, ["Express 5", "Connect"]],
  [/^(?:cache-policy|options|filters\/(?:cors|cache-control|compose))\//, ["Express 5"]],
  // The rest see a body from `res.send` or from `res.end`, and HTTP/2 sends either in its own way.
  [/./, ["Express 5", "Connect", "node:http2"]],
];

/** A test that is only for other hosts keeps those. `npm test` keeps to Express 5 and Connect. */
function hostsToRun(wanted) {
  const file = relative("test", expect.getState().testPath).replaceAll(sep, "/");
  const [, names] = HOSTS_BY_FOLDER.find(([folder]) => folder.test(file));
  const isRun = (name) => !inject("quick") || name === "Express 5" || name === "Connect";
  const chosen = wanted.filter(({ name }) => names.includes(name) && isRun(name));
  // A test that asks for Express alone is about its router or its `send`, which differ in version
  // 4.
  const needsBoth = !inject("quick") && wanted.every((host) => host.express);
  if (chosen.length === 0) return wanted;
  return wanted.filter((host) => chosen.includes(host) || (needsBoth && host === hosts[0]));
}

/** Declares the same tests on each host. `start(...middleware)` serves them there. */
export function onHosts(declare, on = hosts) {
  describe.each(hostsToRun(on))("$name", (host) =>
    declare((...list) => serve(host, ...list), host),
  );
}

/** A handler that answers as the host's users would: with `res.send` where there is one. */
export const reply =
  (body = "hello", headers = {}, status = 200) =>
  (_req, res) => {
    res.statusCode = status;
    for (const [name, value] of Object.entries(headers)) res.setHeader(name, value);
    if (res.send) res.send(body);
    else res.end(body);
  };

/** A handler that writes each chunk in a turn of its own. */
export const stream =
  (chunks, headers = {}) =>
  async (_req, res) => {
    for (const [name, value] of Object.entries(headers)) res.setHeader(name, value);
    for (const chunk of chunks) {
      res.write(chunk);
      await new Promise(setImmediate);
    }
    res.end();
  };

export function boom() {
  throw new Error("boom");
}
