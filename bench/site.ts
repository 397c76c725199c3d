// An Express app with the kinds of response that real apps send. `paths` and `hits` measure it.

import { createReadStream } from "node:fs";
import type { RequestListener } from "node:http";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import apicache from "apicache";
import compression from "compression";
import express, { type Express, type RequestHandler } from "express";
import type * as Library from "http-filters";
import { Redis } from "ioredis";
import { ORIGIN, peers, rows, sink } from "./apps.js";

export interface SiteSpec {
  site: keyof typeof SET_UPS;
  /** It holds `file.css`. */
  folder: string;
  /** Another checkout, already built, whose library runs in place of ours. */
  library?: string | undefined;
  redisPort?: number | undefined;
}

export const ROUTES = 1000;

type SetUp = (app: Express, lib: typeof Library, spec: SiteSpec) => unknown;

const logging = ({ timing, formatTiming }: typeof Library, redact?: true): RequestHandler =>
  timing({ log: (record) => sink.write(`${formatTiming(record)}\n`), redact });

/** `/users` comes last, and the rest have a parameter that `redact` hides. */
function manyRoutes(app: Express): void {
  for (let at = 1; at < ROUTES; at++) app.get(`/api/thing${at}/:token`, (_req, res) => res.end());
}

const LISTS = { "/small": rows(10), "/large": rows(1000), "/gzipped": rows(1000) };

/** The routes that `hits` puts behind each cache. */
function lists(app: Express): void {
  app.use("/gzipped", compression());
  for (const [path, list] of Object.entries(LISTS)) app.get(path, (_req, res) => res.json(list));
}

/** The least that a cache could cost: the same responses, made before the first request. */
function finishedLists(app: Express): void {
  for (const [path, list] of Object.entries(LISTS)) {
    const text = Buffer.from(JSON.stringify(list));
    const body = path === "/gzipped" ? gzipSync(text) : text;
    const headers = {
      "Content-Type": "application/json; charset=utf-8",
      "Content-Length": body.length,
      ETag: '"1"',
      ...(body !== text && { "Content-Encoding": "gzip", Vary: "Accept-Encoding" }),
    };
    app.get(path, (_req, res) => res.writeHead(200, headers).end(body));
  }
}

const SET_UPS = {
  bare: () => {},
  usual: (app) =>
    app.use(
      peers((res) => {
        res.setHeader("Cache-Control", "private, no-cache");
        res.setHeader("Expires", "Thu, 01 Jan 1970 00:00:00 GMT");
      }),
    ),
  /** The README's five filters. */
  ours(app, lib) {
    console.log = (line) => sink.write(`${line}\n`);
    app.use(lib.timing());
    app.use(lib.cookieAllowlist({ allow: ["session"] }));
    app.use(lib.cors({ origin: [ORIGIN], credentials: true }));
    app.use(lib.cacheControl({ private: true, noCache: true }));
    app.use(lib.conditional());
  },
  /** Every request has a new tag. */
  missing: (app, lib) => app.use(lib.contentCache({ validators: () => ({ etag: ++version }) })),
  uncached: lists,
  finished: finishedLists,
  apicache: (app) => lists(app.use(apicache.middleware("1 hour"))),
  cached: (app, lib) => lists(app.use(lib.contentCache({ ttl: "1h" }))),
  redis(app, lib, { redisPort }) {
    const store = lib.redisStore(new Redis(redisPort as number, "127.0.0.1"));
    lists(app.use(lib.contentCache({ ttl: "1h", store, storeTimeoutMs: 5000 })));
  },
  versioned: (app, lib) => lists(app.use(lib.conditional({ validators: () => ({ etag: 1 }) }))),
  ranges: (app, lib) => app.use(lib.ranges()),
  logged: (app, lib) => manyRoutes(app.use(logging(lib))),
  redacted: (app, lib) => manyRoutes(app.use(logging(lib, true))),
} satisfies Record<string, SetUp>;

let version = 0;

export async function createSite(spec: SiteSpec): Promise<RequestListener> {
  const { site, folder, library } = spec;
  const lib = await import(
    library ? pathToFileURL(join(library, "dist/index.js")).href : "http-filters"
  );
  const [app, data, file] = [express(), rows(10), join(folder, "file.css")];
  (SET_UPS[site] as SetUp)(app, lib, spec);
  app.get("/users", (_req, res) => res.json(data));
  app.get("/piped", (_req, res) => createReadStream(file).pipe(res.type("css")));
  app.get("/checked", (req, res) => {
    res.set("ETag", '"v1"');
    if (req.fresh) res.status(304).end();
    else createReadStream(file).pipe(res.type("css"));
  });
  return app.use(express.static(folder));
}
