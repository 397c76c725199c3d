// A Next.js custom server on Express, in production mode. It runs in the folder of the built site.

import { createRequire } from "node:module";
import { join } from "node:path";
import express from "express";
import { cacheControl, conditional, cookieAllowlist, cors, timing } from "http-filters";

const dir = process.env.SITE;
const next = createRequire(join(dir, "package.json"))("next");
const site = next({ dev: false, dir, hostname: "127.0.0.1" });
await site.prepare();

const drops = [];
const server = express()
  .get("/drops", (_req, res) => res.json(drops.splice(0)))
  .get("/release", (_req, res) => res.json(process.emit("release")))
  .use(timing({ log: false }))
  .use(cookieAllowlist({ allow: ["session"], onDrop: ({ name }) => drops.push(name) }))
  .use(cors({ origin: "https://app.example.com", credentials: true }))
  .use("/api", cacheControl({ public: true, maxAge: 60 }), conditional())
  .use((req, res) => site.getRequestHandler()(req, res))
  .listen(0, "127.0.0.1", () => console.log(`http://127.0.0.1:${server.address().port}/`));
