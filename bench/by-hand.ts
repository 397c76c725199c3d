// The limit for `stack`: the five filters' work for this one request, in one function with no
// guards. It knows that the handler calls `end` once with a string, and that nothing else touches
// `res`.

import type { ServerResponse } from "node:http";
import { etag } from "etag";
import type { Middleware } from "http-filters";

export function byHand(origin: string, log: (line: string) => void): Middleware {
  const dates = { second: 0, expires: "" };

  return (req, res, next) => {
    const start = performance.now();
    const { end } = res;
    function finish(this: ServerResponse, body: string): ServerResponse {
      const tag = etag(body, { weak: false });
      res.setHeader("ETag", tag);
      if (req.headers["if-none-match"] === tag) res.statusCode = 304;

      const second = Math.floor(Date.now() / 1000);
      if (second !== dates.second) {
        dates.second = second;
        dates.expires = new Date((second + 300) * 1000).toUTCString();
      }
      res.setHeader("Cache-Control", "private, max-age=300");
      res.setHeader("Expires", dates.expires);

      if (req.headers.origin === origin) {
        res.setHeader("Access-Control-Allow-Origin", origin);
        res.setHeader("Access-Control-Allow-Credentials", "true");
      }
      res.setHeader("Vary", "Origin");

      const cookies = res.getHeader("set-cookie") as string[];
      res.setHeader(
        "Set-Cookie",
        cookies.filter((line) => line.startsWith("session=")),
      );
      res.setHeader("Request-Time", String(Math.round(performance.now() - start)));
      return end.call(this, body, "utf8");
    }
    res.end = finish as typeof res.end;
    res.on("close", () => {
      const ms = Math.round(performance.now() - start);
      log(`${req.method} ${req.url} took ${ms}ms and returned ${res.statusCode}\n`);
    });
    next();
  };
}
