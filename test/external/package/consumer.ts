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
  formatTiming,
  timing,
  when,
} = root;
const policy: CorsOptions = {
  origin: new Set([new URL("https://a.test"), /b$/]),
  maxAge: undefined,
};
export const plain = filters(timing(), false, cors(policy), when("/a", ranges(), conditional()));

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

// Callbacks see Express's request with no annotation, and a route keeps the types of its own
// params.
const idOf = (id: string) => id;
express5()
  .use(
    "/a",
    cacheControl((req, res) => (res.locals.user ? { maxAge: req.path.length } : undefined)),
  )
  .use("/a", timing({ log: (record, req) => console.log(record.bytes + 1, req.ip) }))
  .use("/a", [cors((req) => ({ origin: req.hostname }))])
  .use(
    "/a",
    when((req) => req.xhr, filters(cookieAllowlist({ allow: (name, req) => name === req.ip }))),
  )
  .get("/:id", contentCache({ validators: (req) => ({ etag: req.path }) }), (req) =>
    idOf(req.params.id),
  )
  .get(
    "/:id",
    filters(
      filter((req, next) => (req.secure ? next() : { status: 403 })),
      conditional(),
    ),
    (req) => idOf(req.params.id),
  )
  // @ts-expect-error: the request is typed, not `any`
  .get("/", conditional({ validators: (req) => ({ etag: req.nonsense }) }));

const products = contentCache({ ttl: "1m" });
export const cleared: Promise<void> = products.clear();
express5()
  .use("/a", products, contentCache({ ttl: 60, audience: (req) => req.get("x-api-key") }))
  .use("/a", contentCache({ ttl: 60, audience: async (req) => req.headers["x-api-key"] }))
  .get(
    "/:id",
    contentCache({ ttl: 60, audience: (req) => req.ip, bypass: (req) => req.xhr }),
    (req) => idOf(req.params.id),
  )
  .get(
    "/",
    contentCache({ validators: (req) => ({ etag: req.ip }), ttl: 60, bypass: (req) => req.xhr }),
  )
  // @ts-expect-error: the request is typed, not `any`
  .get("/", contentCache({ ttl: 60, audience: (req) => req.nonsense }));
express4().use("/a", contentCache({ ttl: 60, audience: (req) => req.ip }));
// @ts-expect-error: it needs validators or a ttl
contentCache({ audience: "everyone" });
// @ts-expect-error: with validators, the etag names the user
contentCache({ validators: () => null, audience: "everyone" });

express4().get("/:id", conditional({ validators: (req) => ({ etag: req.params.id }) }));

export const list = [cors({ origin: "*" })];
list.push((_req, _res, next) => next());

connect()
  .use(plain)
  .use("/a", cors({ origin: "*" }));
createServer((req, res) => plain(req, res, () => res.end()));

export const logs = [timing("dev"), timing("combined", { stream: process.stdout, redact: true })];
express5().use(
  "/a",
  timing(":method :id[x]", {
    skip: (req, res) => req.xhr || res.statusCode < 400,
    tokens: { id: (req, _res, name) => req.get(name ?? "") },
  }),
);
// Functions that were written for npm's cors.
const sites = ["https://a.test"];
const checkOrigin = (
  origin: string | undefined,
  callback: (error: Error | null, allow?: boolean) => void,
): void => callback(null, !origin);
express5()
  .use(cors({ origin: checkOrigin }))
  .use(cors({ origin: (origin, callback) => callback(null, sites.includes(origin) && sites) }))
  .use("/a", cors({ origin: (origin, req) => origin === req.hostname }))
  .use(
    "/a",
    cors((req, callback) => callback(null, { origin: req.xhr, credentials: true })),
  )
  .get("/", (req, res) => root.sendRanges(req, res, { size: BigInt(1), open: () => req }));
export const timingOptions: Parameters<typeof timing>[0] = { log: false };
export const lines = (records: Parameters<typeof formatTiming>[0][]): string[] =>
  records.map(formatTiming);

// @ts-expect-error: origin is required
cors({});
// @ts-expect-error: no such option
cacheControl({ maxage: 5 });
