// An Express app with the kinds of response that real apps send. `paths` measures it.

import { createReadStream } from "node:fs";
import type { RequestListener } from "node:http";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import express, { type Express, type RequestHandler } from "express";
import type * as Library from "http-filters";
import { ORIGIN, peers, rows, sink } from "./apps.js";

export interface SiteSpec {
  site: keyof typeof SET_UPS;
  /** It holds `file.css`. */
  folder: string;
  /** Another checkout, already built, whose library runs in place of ours. */
  library?: string | undefined;
}

export const ROUTES = 1000;

type SetUp = (app: Express, lib: typeof Library) => unknown;

const logging = ({ timing, formatTiming }: typeof Library, redact?: true): RequestHandler =>
  timing({ log: (record) => sink.write(`${formatTiming(record)}\n`), redact });

/** `/users` comes last, and the rest have a parameter that `redact` hides. */
function manyRoutes(app: Express): void {
  for (let at = 1; at < ROUTES; at++) app.get(`/api/thing${at}/:token`, (_req, res) => res.end());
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
  ranges: (app, lib) => app.use(lib.ranges()),
  logged: (app, lib) => manyRoutes(app.use(logging(lib))),
  redacted: (app, lib) => manyRoutes(app.use(logging(lib, true))),
} satisfies Record<string, SetUp>;

let version = 0;

export async function createSite({ site, folder, library }: SiteSpec): Promise<RequestListener> {
  const lib = await import(
    library ? pathToFileURL(join(library, "dist/index.js")).href : "http-filters"
  );
  const [app, data, file] = [express(), rows(10), join(folder, "file.css")];
  (SET_UPS[site] as SetUp)(app, lib);
  app.get("/users", (_req, res) => res.json(data));
  app.get("/piped", (_req, res) => createReadStream(file).pipe(res.type("css")));
  app.get("/checked", (req, res) => {
    res.set("ETag", '"v1"');
    if (req.fresh) res.status(304).end();
    else createReadStream(file).pipe(res.type("css"));
  });
  return app.use(express.static(folder));
}
