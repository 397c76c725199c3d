// A reverse proxy that asks its upstream for the ETag with HEAD, as the user, and fetches the body
// only when it has none for that ETag. Run it with
//
//   npm run build:apps && UPSTREAM=http://127.0.0.1:8080 node build/examples/caching-proxy.js

import express, { type Request } from "express";
import { contentCache, timing, type Validators } from "http-filters";
import { createProxyMiddleware } from "http-proxy-middleware";
import { listen } from "./listen.js";

if (!process.env.UPSTREAM) throw new Error("Set UPSTREAM, for example to http://127.0.0.1:8080");
const upstream = new URL(process.env.UPSTREAM).origin;

/** The credentials, and the headers by which the upstream chooses a representation. */
const FORWARDED = ["authorization", "cookie", "accept", "accept-language", "accept-encoding"];

async function validators(req: Request): Promise<Validators | undefined> {
  if (req.method !== "GET" && req.method !== "HEAD") return undefined;
  if (!req.originalUrl.startsWith("/")) return undefined;
  // Joined as text: resolved as a URL, a path such as //host would send the credentials elsewhere.
  const url = new URL(upstream + req.originalUrl);
  // The question must be about the very path that the proxy would fetch.
  if (url.pathname + url.search !== req.originalUrl) return undefined;

  const headers = new Headers({ "accept-encoding": "identity" });
  for (const name of FORWARDED) {
    const value = req.get(name);
    if (value !== undefined) headers.set(name, value);
  }
  const signal = AbortSignal.timeout(5000);
  const head = await fetch(url, { method: "HEAD", headers, redirect: "manual", signal }).catch(
    () => undefined,
  );
  // Anything but a 200 is left to the proxy, so that the client gets the upstream's own answer.
  return head?.status === 200 ? { etag: head.headers.get("etag") } : undefined;
}

const app = express();
app.use(timing());
app.use(contentCache({ validators }));
app.use(
  createProxyMiddleware({
    target: upstream,
    changeOrigin: true,
    on: {
      // By default, a body that the upstream breaks off is left open, or is ended as if it were
      // whole.
      proxyRes: (source, _req, res) => source.on("error", () => res.destroy()),
      error(_error, _req, res) {
        if ("writeHead" in res && !res.headersSent) res.writeHead(502).end();
        else res.destroy();
      },
    },
  }),
);

console.log(`Caching ${await listen(app)}/`);
