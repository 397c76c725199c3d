// Compiled, never run, by the package test, against the installed package.
import { createServer } from "node:http";
import connect from "connect";
import express5, { type Request as Request5, type Response as Response5 } from "express";
import express4, { type Request as Request4 } from "express4";
import * as root from "http-filters";
import { type CorsOptions, cors } from "http-filters/cors";

const {
  cacheControl,
  conditional,
  contentCache,
  cookieAllowlist,
  filter,
  filters,
  ranges,
  timing,
  when,
} = root;
const policy: CorsOptions = {
  origin: new Set([new URL("https://a.test"), /b$/]),
  maxAge: undefined,
};
const plain = filters(timing(), false, cors(policy), when("/a", ranges(), conditional()));

express5()
  .use(plain)
  .use(cors({ origin: (origin, req: Request5) => origin === req.hostname }))
  .use(
    cacheControl((req: Request5, res: Response5) =>
      res.locals.user ? { maxAge: req.path.length } : undefined,
    ),
  )
  .use(
    filters(express5.json(), cookieAllowlist({ allow: (name, req: Request5) => name === req.ip })),
  )
  .use(filter(async (req: Request5, next) => (req.secure ? next() : { status: 403 })))
  .get(
    "/:id",
    contentCache({
      validators: async (req: Request5<{ id: string }>) => ({ etag: req.params.id }),
    }),
    (req, res) => root.sendRanges(req, res, req.params.id),
  );

express4()
  .use(plain)
  .use(timing({ log: (record, req: Request4) => console.log(record.status, req.originalUrl) }))
  .use(
    when(
      (req: Request4) => req.xhr,
      express4.json(),
      conditional({ validators: (req: Request4) => ({ etag: req.path }) }),
    ),
  );

connect()
  .use(plain)
  .use("/a", cors({ origin: "*" }));
createServer((req, res) => plain(req, res, () => res.end()));

// @ts-expect-error: origin is required
cors({});
// @ts-expect-error: no such option
cacheControl({ maxage: 5 });
