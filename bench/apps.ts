// The apps under test. Each is built in a process of its own, from a spec.

import type { IncomingMessage, RequestListener, ServerResponse } from "node:http";
import connect from "connect";
import npmCors from "cors";
import etag from "etag1";
import express from "express";
import fresh from "fresh2";
import {
  cacheControl,
  conditional,
  contentCache,
  cookieAllowlist,
  cors,
  filters,
  formatTiming,
  type Middleware,
  ranges,
  timing,
} from "http-filters";
import morgan from "morgan";
import onHeaders from "on-headers";
import responseTime from "response-time";
import { byHand } from "./by-hand.js";

export type Host = "Connect" | "Express 5";

export interface Spec {
  host: Host;
  stack: keyof typeof STACKS;
  /** The handler renders 100 KB, not 1 KB. */
  large?: boolean;
  /** How many origins and cookie names are listed. */
  listed?: number;
}

export const ORIGIN = "https://app.example.com";

/** Both loggers write here, and the handler counts its runs here. */
export const tally = { lines: 0, lastLine: "", runs: 0 };

export const sink = {
  write(line: string): void {
    tally.lines++;
    tally.lastLine = line;
  },
};

/** The usual packages, and the glue that does the rest of what our five filters do. */
export function peers(setPolicy: (res: ServerResponse) => void): Middleware[] {
  const allowed = new Set(["session"]);
  const cookieFilter: Middleware = (_req, res, next) => {
    onHeaders(res, () => {
      const cookies = res.getHeader("set-cookie");
      if (cookies === undefined) return;
      const lines = [cookies].flat() as string[];
      res.setHeader(
        "Set-Cookie",
        lines.filter((line) => allowed.has(line.slice(0, line.indexOf("=")))),
      );
    });
    next();
  };
  const cacheHeaders: Middleware = (_req, res, next) => {
    onHeaders(res, () => setPolicy(res));
    next();
  };
  return [morgan("tiny", { stream: sink }), responseTime(), peerCors(), cookieFilter, cacheHeaders];
}

function peerCors(): Middleware {
  return npmCors({ origin: [ORIGIN], credentials: true, maxAge: 3600 });
}

function ours({ listed = 1 }: Spec): Middleware[] {
  const others = Array.from({ length: listed - 1 }, (_, index) => `other${index}`);
  return [
    timing({ log: (record) => sink.write(`${formatTiming(record)}\n`) }),
    cookieAllowlist({ allow: [...others, "session"] }),
    cors({
      origin: [...others.map((name) => `https://${name}.example.com`), ORIGIN],
      credentials: true,
    }),
    cacheControl({ private: true, maxAge: "5m" }),
    conditional(),
  ];
}

const LARGE_ROWS = 950;
const validators = (): { etag: string } => ({ etag: "v1" });

const TOKENS =
  ":method :url :status :res[content-length] :req[referer] - :response-time[1] ms :date[iso]";

const STACKS = {
  bare: (): Middleware[] => [],
  peers: (): Middleware[] =>
    peers((res) => {
      if (res.statusCode !== 200) return;
      res.setHeader("Cache-Control", "private, max-age=300");
      res.setHeader("Expires", new Date(Date.now() + 300_000).toUTCString());
    }),
  ours: (spec: Spec): Middleware[] => [filters(...ours(spec))],
  separate: ours,
  byHand: (): Middleware[] => [byHand(ORIGIN, sink.write)],
  peerCors: (): Middleware[] => [peerCors()],
  ourCors: (): Middleware[] => [cors({ origin: [ORIGIN], credentials: true })],
  peerCombined: (): Middleware[] => [morgan("combined", { stream: sink })],
  peerString: (): Middleware[] => [morgan(TOKENS, { stream: sink })],
  ourString: (): Middleware[] => [timing(TOKENS, { stream: sink })],
  ourCombined: (): Middleware[] => [timing("combined", { stream: sink })],
  /** The handler sets as many cookies as the URL's query says. */
  manyCookies: (): Middleware[] => [
    cookieAllowlist({ allow: "c*", attributes: { domain: "example.com" } }),
    (req, res) => {
      const length = Number(req.url?.split("?")[1]);
      res
        .setHeader(
          "Set-Cookie",
          Array.from({ length }, (_, at) => `c${at}=1`),
        )
        .end();
    },
  ],
  validators: (): Middleware[] => [conditional({ validators })],
  cached: (): Middleware[] => [contentCache({ validators })],
  /** The most that any cache could reach: the finished bytes, with no look-up. */
  ready: (): Middleware[] => {
    const body = Buffer.from(JSON.stringify(rows(LARGE_ROWS)));
    return [(_req, res) => res.end(body)];
  },
  /** Every option that reads a request header. */
  parsing: (): Middleware[] => [
    cookieAllowlist({ allow: ["session", "a*b*c"], request: true, onDrop() {} }),
    cors({
      origin: [
        ORIGIN,
        "https://*.example.com",
        "https://pr-*-*-x.example.org",
        /^https:\/\/.*\.test$/,
      ],
      onDenied() {},
    }),
    ranges(),
    conditional(),
  ],
};

export function rows(count: number): object[] {
  return Array.from({ length: count }, (_, id) => ({
    id,
    name: `User number ${id}`,
    email: `user${id}@example.com`,
    active: id % 2 === 0,
    roles: ["reader", "writer"],
  }));
}

export function createApp(spec: Spec): RequestListener {
  const data = rows(spec.large ? LARGE_ROWS : 10);
  const list = STACKS[spec.stack](spec);
  const peerTags = spec.stack === "peers";

  if (spec.host === "Express 5") {
    const app = express().set("etag", peerTags ? "weak" : false);
    for (const each of list) app.use(each);
    return app.get("/users", (_req, res) => {
      tally.runs++;
      res.cookie("session", "abc").cookie("tracker", "xyz").json(data);
    });
  }

  const app = connect();
  for (const each of list) app.use(each);
  return app.use((req: IncomingMessage, res: ServerResponse) => {
    tally.runs++;
    const body = JSON.stringify(data);
    res.setHeader("Content-Type", "application/json; charset=utf-8");
    res.setHeader("Set-Cookie", ["session=abc; Path=/", "tracker=xyz; Path=/"]);
    if (peerTags) {
      // Inline, as in Express's `res.send`, which spares the peers a wrapper around `end`.
      const tag = etag(body, { weak: true });
      res.setHeader("ETag", tag);
      if (fresh(req.headers, { etag: tag })) res.statusCode = 304;
    }
    res.end(body);
  });
}
