// The app that every runtime and adapter serves. A path is /<filter>/<how the body is sent>.

import { createReadStream } from "node:fs";
import { Transform } from "node:stream";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import cookieSession from "cookie-session";
import express from "express";
import * as lib from "http-filters";

export const ORIGIN = "https://app.example.com";
export const TEXT = "All work and no play. ".repeat(10_000);

const upperCase = () =>
  new Transform({ transform: (chunk, _encoding, done) => done(null, String(chunk).toUpperCase()) });

const refusingAtEnd = () =>
  new Transform({
    transform: (chunk, _encoding, done) => done(null, chunk),
    flush: (done) => setTimeout(done, 5, Object.assign(new Error("Refused"), { status: 401 })),
  });

const afterwards = (act) =>
  lib.filter(async (_req, next) => {
    const result = await next();
    await sleep(2);
    return act(result);
  });

const login = (req, _res, next) => {
  req.session.user = "a";
  next();
};
const lateCookie = [cookieSession({ name: "late", signed: false }), login];

function onDrop() {}

function refuseLate(name) {
  if (name === "late") throw new Error("boom");
  return true;
}

/** `file` holds `TEXT`. */
export function createApp(file) {
  const records = [];
  const mounts = {
    timing: lib.timing({ log: (record) => records.push(record), serverTiming: true }),
    cookies: lib.cookieAllowlist({ allow: "ok", request: true, onDrop }),
    late: [lateCookie, lib.cookieAllowlist({ allow: "ok", onDrop })],
    private: [
      lateCookie,
      lib.cookieAllowlist({ allow: "late", onDrop }),
      lib.cacheControl({ maxAge: 5 }),
    ],
    faulty: [lateCookie, lib.cookieAllowlist({ allow: refuseLate })],
    cors: lib.cors({ origin: ORIGIN }),
    preflight: lib.preflight({ origin: ORIGIN }),
    cacheControl: lib.cacheControl({ private: true, maxAge: 5, override: true }),
    conditional: lib.conditional({ maxBuffer: 1e6 }),
    validators: lib.conditional({ validators: () => ({ etag: "v1" }) }),
    ranges: lib.ranges(),
    contentCache: lib.contentCache({ validators: () => ({ etag: "v1" }) }),
    held: afterwards((result) => void result.headers.set("X-Held", "1")),
    piped: afterwards((result) => result.pipeThrough(upperCase())),
    replaced: afterwards(() => ({ status: 403, body: "No" })),
    timeout: [
      lib.filter((_req, next) => Promise.race([sleep(2, { status: 503, body: "Slow" }), next()])),
      (_req, res, next) => setTimeout(() => next(void res.status(200)), 20),
    ],
  };
  const bodies = {
    whole: (_req, res) => res.send(TEXT),
    async streamed(_req, res) {
      res.set("Content-Length", TEXT.length).write(TEXT.slice(0, 5));
      await sleep(1);
      res.end(TEXT.slice(5));
    },
    piped: (_req, res) => createReadStream(file).pipe(res.set("Content-Length", TEXT.length)),
    sendFile: (_req, res) => res.sendFile(file, { cacheControl: false }),
    sendRanges: (req, res) => lib.sendRanges(req, res, file),
  };

  const app = express().disable("etag").set("env", "test");
  for (const [name, mount] of Object.entries(mounts)) app.use(`/${name}`, mount);
  const transforming = (create) =>
    lib.filter(async (req, next) => {
      if (req.headers["x-wait"]) await sleep(5);
      return next({ transform: create() });
    });
  const parsed = [express.text({ limit: "1mb" }), (req, res) => res.send(req.body)];
  app.post("/upper", transforming(upperCase), parsed);
  app.post("/unsigned", transforming(refusingAtEnd), parsed);
  app.post("/unread", transforming(refusingAtEnd), (req, res) => res.send(typeof req.body));
  app.get("/twice", mounts.held, (_req, res) => res.send("first").status(500).send("second"));
  app.use("/twice", (error, _req, res, _next) => res.destroy(error));
  app.get("/hints", mounts.cookies, (_req, res) => {
    res.writeEarlyHints({ link: "</a.css>; rel=preload", "set-cookie": "bad=1" });
    res.write("a");
    res.addTrailers({ "set-cookie": "bad=2", "x-sum": "1" });
    res.end();
  });
  app.get("/view", mounts.held, (_req, res) => {
    res.write(new Uint16Array([0x6161]));
    res.write(new TextEncoder().encode("b").buffer);
    try {
      res.write(7);
    } catch (error) {
      res.end(error.code);
    }
  });
  app.get("/information", mounts.cookies, (_req, res) => {
    res.writeInformation?.(103, { "set-cookie": ["ok=1", "bad=1"] });
    res.json(res.writeInformation !== undefined);
  });
  const relays = {};
  app.get("/relay", mounts.conditional, async (req, res) => {
    async function* endless() {
      for (;;) yield await sleep(5, TEXT);
    }
    await pipeline(endless(), res.set("ETag", '"v1"')).catch((error) => {
      relays[req.url] = error.code;
    });
  });
  app.get("/relays", (_req, res) => res.json(relays));
  app.get("/records", (_req, res) => res.json(records.splice(0)));
  return app.get("/:filter/:body", (req, res) => {
    res.type("text").set("X-Cookie", req.headers.cookie ?? "");
    res.append("Set-Cookie", ["ok=1", "bad=1"]);
    return bodies[req.params.body](req, res);
  });
}
