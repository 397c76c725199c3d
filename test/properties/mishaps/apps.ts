// The parts that an app is drawn from. `run` collects what one app leaves open.

import { createHmac } from "node:crypto";
import { EventEmitter, once } from "node:events";
import { PassThrough, Readable, Transform, Writable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import compression from "compression";
import connect from "connect";
import express5 from "express";
import express4 from "express4";
import * as lib from "http-filters";
import onHeaders from "on-headers";
import { mountsOf, secret } from "../../support/docs.js";
import { boom, overHttp2 } from "../../support/hosts.js";
import { A } from "../../support/table.js";

export const BODY = Buffer.from("All work and no play. ".repeat(9000));
export const signatureOf = (body) =>
  `sha256=${createHmac("sha256", secret).update(body).digest("hex")}`;

const later = (value) => () => sleep(1, value);
const version = { etag: "v1" };
const cached = (store) => () =>
  lib.contentCache({ validators: later(version), store, storeTimeoutMs: 5, onError() {} });
const slowly = () =>
  new Transform({ transform: (chunk, _encoding, done) => setImmediate(done, null, chunk) });
const uploadThrough = (create) => (run) =>
  lib.filter((_req, next) => next({ transform: run.trackUpload(create()) }));
const afterwards = (act) => (run) => lib.filter(async (_req, next) => act(await next(), run));

export const FILTERS = {
  timing: () => lib.timing({ log() {}, serverTiming: true, redact: true }),
  allowlist: () => lib.cookieAllowlist({ allow: "ok", request: true }),
  cors: () => lib.cors({ origin: A }),
  "async origin": () => lib.cors({ origin: later(true) }),
  "async cors": () => lib.cors(later({ origin: A })),
  "async preflight": () => lib.preflight({ origin: later(true) }),
  cacheControl: () => lib.cacheControl({ private: true, noCache: true }),
  "cacheControl function": () => lib.cacheControl(() => ({ maxAge: 5 })),
  conditional: () => lib.conditional(),
  maxBuffer: () => lib.conditional({ maxBuffer: "1mb" }),
  validators: () => lib.conditional({ validators: () => version }),
  "async validators": () => lib.conditional({ validators: later(version) }),
  "async when": () => lib.when(later(true), lib.conditional({ validators: () => version })),
  ranges: () => lib.ranges(),
  "memory store": cached(undefined),
  "store with a ttl": () => lib.contentCache({ ttl: 60, audience: "everyone" }),
  "slow store with a ttl": () =>
    lib.contentCache({
      ttl: 60,
      audience: "everyone",
      store: { get: later(undefined), set: later(undefined) },
    }),
  "throwing store": cached({ get: boom, set: boom }),
  "rejecting store": cached({ get: async () => boom(), set: async () => boom() }),
  "silent store": cached({ get: () => new Promise(() => {}), set: () => new Promise(() => {}) }),
  "corrupt store": cached({ get: later(Buffer.from([1, 2, 3])), set() {} }),
  holding: afterwards(later(undefined)),
  piping: afterwards((result, run) => result.pipeThrough(run.track(slowly()))),
  "upload transform": uploadThrough(() => new PassThrough()),
  "slow upload transform": uploadThrough(slowly),
  "failing callback": () => lib.cookieAllowlist({ allow: boom }),
  "failing filter": afterwards(boom),
  timeout: () => lib.filter((_req, next) => Promise.race([next(), sleep(2, { status: 503 })])),
};

const RECIPES = {
  "custom-filters": [
    ...["Example", "Log time against the matched route", "Correct a request's Content-Type"],
    ...["Set and discard cookies", "Change a text body's charset", "GZIP", "Allowed hosts"],
    "Refuse cross-site writes",
  ],
  core: ["A list that differs by environment"],
  "request-bodies": ["Check a webhook's signature", "Refuse an upload past a size"],
  "cache-control": ["Never cache a logged-in user's responses"],
};
export const FOR_EXPRESS = ["GZIP", "Allowed hosts", "Refuse cross-site writes"];

/** Adds the manual's recipes to `FILTERS`, without the parsers and handlers that they mount. */
export async function loadRecipes() {
  for (const [page, headings] of Object.entries(RECIPES)) {
    for (const heading of headings) {
      const mounts = await mountsOf(`docs/${page}.md`, heading);
      FILTERS[heading] = () => mounts.filter(({ name }) => !/Parser$/.test(name));
    }
  }
}

/** True the first time, unless the error handler has been reached. */
const mayStrike = (req) => !req.disarmed && Object.assign(req, { disarmed: true });

const throwingIn = (method) => (req, res, next) => {
  const original = res[method];
  res[method] = (...args) => (mayStrike(req) ? boom() : original.apply(res, args));
  next();
};
const atHead = (act) => (req, res, next) =>
  next(void onHeaders(res, () => mayStrike(req) && act(res)));

/** Other middleware that fails. Only the first request meets it. */
export const FAULTS = {
  "throws at once": boom,
  "fails later": (_req, _res, next) => setImmediate(next, new Error("boom")),
  "throws at the head": atHead(boom),
  "sets a header that cannot be": atHead((res) => res.setHeader("X-User", "Zoë ☃")),
  "throws in write": throwingIn("write"),
  "throws in end": throwingIn("end"),
  "answers meanwhile": (req, res, next) =>
    next(void setImmediate(() => req.handled || res.headersSent || res.writeHead(504).end())),
};

const sink = (onChunk) =>
  new Writable({ write: (_chunk, _encoding, done) => onChunk().then(() => done(), done) });
const closed = (req) =>
  new Promise((resolve) => req.on("end", resolve).on("close", resolve).on("error", resolve));

/** The ways to read an upload. Those that stop have first let it pile up. */
export const READERS = {
  nothing() {},
  resume: (req) => closed(req.resume()),
  events: (req) => closed(req.on("data", () => {})),
  "first event": (req) =>
    Promise.race([closed(req), once(req, "data").then(() => req.disarmed || req.pause())]),
  readable: (req) => closed(req.on("readable", () => Array.from({ length: 99 }, () => req.read()))),
  buffer,
  async loop(req) {
    for await (const _chunk of req) await new Promise(setImmediate);
  },
  async "loop left at once"(req) {
    for await (const _chunk of req) return;
  },
  async "loop left late"(req, _res, { quiet }) {
    for await (const _chunk of req) return await quiet.next();
  },
  async "throwing loop"(req, _res, { quiet }) {
    for await (const _chunk of req) boom(await quiet.next());
  },
  pipe: (req) => Promise.race([closed(req), once(req.pipe(sink(async () => {})), "finish")]),
  pipeline: (req) =>
    pipeline(
      req,
      sink(async () => {}),
    ),
  "failing pipeline": (req, _res, { quiet }) =>
    pipeline(
      req,
      sink(async () => boom(await quiet.next())),
    ),
  async "web stream"(req) {
    const reader = Readable.toWeb(req).getReader();
    while (!(await reader.read()).done);
  },
  destroy: (req) => void req.destroy(),
  parser: (req, res) =>
    new Promise((resolve, reject) =>
      express5.raw({ type: () => true, limit: "500kb" })(req, res, (error) =>
        error ? reject(error) : resolve(undefined),
      ),
    ),
};

/** Otherwise Node may never read the rest of the upload, or Express destroys the connection. */
export const leavesConnectionFit = ({ reader, answer }) =>
  !/left|throwing|failing|first|destroy/.test(reader) && !answer.startsWith("throw after");

const halves = [BODY.subarray(0, 90_000), BODY.subarray(90_000)];
const sized = (res) => res.setHeader("Content-Length", BODY.length);

const LONG_CHUNKS = 8;
export const LONG_BODY = String(BODY).repeat(LONG_CHUNKS);

/** Sets the headers for LONG_BODY, and generates it. The source counts as open until that ends. */
function long(res, run) {
  res.setHeader("ETag", '"v1"');
  res.setHeader("Content-Length", LONG_BODY.length);
  return (async function* () {
    const source = run.track(new (class Generator extends EventEmitter {})());
    try {
      for (let sent = 0; sent < LONG_CHUNKS; sent++) {
        if (sent === 1 && run.cutsLongBody) res.destroy();
        yield BODY;
      }
    } finally {
      source.emit("close");
    }
  })();
}

export const ANSWERS = {
  whole: (res) => res.end(BODY),
  refusal: (res) => res.writeHead(415).end(BODY),
  async stream(res) {
    res.write(halves[0]);
    await sleep(1);
    res.end(halves[1]);
  },
  pipe: (res, run) => void run.track(Readable.from(halves)).pipe(sized(res)),
  pipeline: (res, run) => pipeline(run.track(Readable.from(halves)), sized(res)),
  // These are far longer than what a filter drops before it closes `res`. Their ETag gives a 304.
  "long pipeline": (res, run) => pipeline(Readable.from(long(res, run)), res),
  "long generator": (res, run) => pipeline(long(res, run), res),
  "long web stream": (res, run) => pipeline(ReadableStream.from(long(res, run)), res),
  "long pipeTo": (res, run) => ReadableStream.from(long(res, run)).pipeTo(Writable.toWeb(res)),
  async "long loop that awaits drain"(res, run) {
    for await (const chunk of long(res, run)) if (!res.write(chunk)) await once(res, "drain");
    res.end();
  },
  throw: boom,
  "throw after write": (res) => boom(res.write(halves[0])),
  "throw after end": (res) => boom(res.end(BODY)),
  destroy: (res) => void res.destroy(),
};

export const FRAMEWORKS = {
  "Express 4": (http2) => (http2 ? overHttp2(express4()) : express4()),
  "Express 5": (http2) => (http2 ? overHttp2(express5()) : express5()),
  Connect: () => connect(),
};

/** A filter may put the handler off. These put off the handler of an app without any. */
export const DELAYS = {
  "a turn": () => new Promise(setImmediate),
  "an async callback": later(undefined),
  "a store's timeout": () => sleep(6),
  "until all is quiet": ({ quiet }) => quiet.next(),
};

/** The app of a plan, with these filters. The judge has none. */
export function build(plan, names, run) {
  const isFirst = (req) => "x-first" in req.headers;
  const fault = (req, res, next) =>
    isFirst(req) && plan.fault ? FAULTS[plan.fault](req, res, next) : next();
  const list = names.flatMap((name) => FILTERS[name](run));
  if (plan.delay) list.push((_req, _res, next) => DELAYS[plan.delay](run).then(() => next()));
  list.splice(Math.min(plan.faultAt, list.length), 0, fault);
  if (plan.compression) list[plan.compression](compression());

  async function handle(req, res) {
    if (res.headersSent) return;
    req.handled = true;
    res.setHeader("Content-Type", "text/plain");
    res.setHeader("Set-Cookie", "ok=1");
    if (!isFirst(req)) return res.end(BODY);
    function respond() {
      // These are never drawn. The judge asks them of the app without filters.
      if (plan.hasOwnTimeout) res.writeHead(503).end();
      if (plan.isCutShort) res.destroy();
      return ANSWERS[plan.answer](res, { ...run, cutsLongBody: plan.isCutMidway });
    }
    const steps = [() => READERS[plan.reader](req, res, run), respond];
    if (!plan.answersEarly) {
      for (const step of steps) await step();
      return;
    }
    // One step may fail, and so end the handler, while the other is still waiting.
    const both = steps.map(async (step) => step());
    run.watch(Promise.allSettled(both));
    await Promise.all(both);
  }

  const app = FRAMEWORKS[plan.framework](plan.http2);
  for (const each of list) app.use(each);
  app.use((req, res, next) => run.watch(handle(req, res).catch(next)));
  // The framework's last handler has nobody to catch for it, so no fault waits for that.
  return app.use((error, req, _res, next) => next(Object.assign(req, { disarmed: true }) && error));
}
