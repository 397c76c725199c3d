import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import compression from "compression";
import cookieParser from "cookie-parser";
import express from "express";
import session from "express-session";
import helmet from "helmet";
import {
  cacheControl,
  conditional,
  contentCache,
  cookieAllowlist,
  cors,
  ranges,
  sendRanges,
  timing,
} from "http-filters";
import { expect, test } from "vitest";
import { decoded, send } from "../../support/client.js";
import { folderWith } from "../../support/files.js";
import { listen } from "../../support/hosts.js";
import { onProxies } from "../../support/proxies.js";
import { A, B, check, reports } from "../../support/table.js";

const CONTENT = randomBytes(100_000).toString("hex");
const folder = folderWith({ "a.txt": CONTENT });
const GZIP = { "accept-encoding": "gzip" };
const userOf = (req) => req.headers["x-api-key"];
const pageOf = (user) => `The page of ${user}. `.repeat(200);

/** The stack of the mount-order page, with routes that a shared cache may keep for a second. */
function createApp(log) {
  const shared = cacheControl({ public: true, maxAge: 1 });
  const perUser = (headers) => (req) => ({ etag: userOf(req), headers });
  const page = (req, res) => res.type("text").send(pageOf(userOf(req)));
  const varying = (req, res) => page(req, res.vary("X-Api-Key"));
  const note = { version: 1, text: "A note that is long enough for a proxy to compress." };
  const versioned = (weakIfMatch) =>
    conditional({ validators: () => ({ etag: note.version }), weakIfMatch });
  const noting = (req, res) => {
    if (req.method === "PUT") Object.assign(note, { version: note.version + 1, text: req.body });
    res.type("text").send(note.text);
  };
  const api = express
    .Router()
    .use(cacheControl({ private: true, noCache: true }))
    .get("/learnt", shared, conditional({ validators: perUser() }), varying)
    .get("/declared", shared, contentCache({ validators: perUser({ Vary: "X-Api-Key" }) }), page)
    .get(
      "/one-tag",
      cacheControl({ public: true, maxAge: 1, vary: "X-Api-Key" }),
      contentCache({ validators: () => ({ etag: 1 }) }),
      page,
    )
    .get("/late", shared, varying)
    .get("/private", shared, conditional({ validators: perUser() }), (req, res) =>
      page(req, res.set("Cache-Control", "private, no-cache")),
    )
    .get("/default", page)
    .get("/login", shared, (req, res) => {
      req.session.user = userOf(req);
      page(req, res);
    })
    .get("/file", shared, (req, res) => sendRanges(req, res.type("text"), join(folder, "a.txt")))
    .get("/made", shared, (_req, res) => res.type("text").send(CONTENT))
    .use("/note", express.text(), versioned(true), noting)
    .use("/strict", express.text(), versioned(false), noting);
  return express()
    .disable("etag")
    .use(timing({ log }), cookieAllowlist({ allow: ["sid"], request: true }))
    .use(cors({ origin: [A, B], credentials: true }), helmet(), compression(), cookieParser())
    .use(session({ name: "sid", secret: "s", resave: false, saveUninitialized: false }))
    .use(ranges(), conditional(), api);
}

onProxies((inFrontOf) => {
  async function start() {
    const records = [];
    const proxy = await inFrontOf(await listen(createApp((record) => records.push(record))));
    return { records, request: (request) => send(proxy, request) };
  }

  test("through expiry and revalidation, each user gets their own body, cookie and origin", async () => {
    reports();
    const { records, request } = await start();
    const paths = ["/learnt", "/declared", "/one-tag", "/late", "/private", "/default", "/login"];
    const cookies = [];
    const held = new Map();
    let asked = 0;
    for (const round of [0, 1, 2]) {
      // nginx counts in whole seconds.
      if (round > 0) await sleep(2100);
      for (const path of paths) {
        for (const [user, origin] of [
          ["ann", A],
          ["bob", A],
          ["ann", B],
          ["ann", A],
        ]) {
          const tag = round === 2 && user === "ann" && held.get(path);
          const headers = {
            ...GZIP,
            origin,
            "x-api-key": user,
            ...(tag && { "if-none-match": tag }),
          };
          const response = await request({ path, headers });
          asked++;
          check(response, {
            status: tag && response.status === 304 ? 304 : 200,
            "access-control-allow-origin": origin,
          });
          if (response.status === 200) expect(decoded(response)).toBe(pageOf(user));
          if (user === "ann") held.set(path, response.headers.etag);
          expect(response.cookies).toHaveLength(path === "/login" ? 1 : 0);
          cookies.push(...response.cookies);
        }
      }
    }
    expect(new Set(cookies).size).toBe(cookies.length);
    // The proxy did store, and did revalidate.
    expect(records.length).toBeLessThan(asked);
    const revalidated = records.filter(({ status }) => status === 304).map(({ url }) => url);
    expect(revalidated).toEqual(expect.arrayContaining(paths.slice(0, 4)));
  });

  test.each(["/file", "/made"])("a download of %s resumes to the same bytes", async (path) => {
    const { request } = await start();
    for (const coding of [{}, GZIP]) {
      const first = await request({ path, headers: coding });
      expect(decoded(first)).toBe(CONTENT);
      const headers = { ...coding, range: "bytes=1000-", "if-range": first.headers.etag };
      const { status, bytes } = await request({ path, headers });
      const whole = status === 206 ? Buffer.concat([first.bytes.subarray(0, 1000), bytes]) : bytes;
      expect(whole.equals(first.bytes)).toBe(true);
      // A weak tag cannot resume.
      if (!first.headers.etag.startsWith("W/") && coding !== GZIP) expect(status).toBe(206);
    }
  });

  test("a note is read, edited and written back, with weakIfMatch", async () => {
    const { request } = await start();
    const { etag } = (await request({ path: "/note", headers: GZIP })).headers;
    expect(etag).toBe('W/"1"');
    const write = (path) =>
      request({
        method: "PUT",
        path,
        headers: { "if-match": etag, "content-type": "text/plain" },
        body: "Edited",
      });
    check(await write("/strict"), { status: 412 });
    check(await write("/note"), { body: "Edited" });
    check(await write("/note"), { status: 412 });
  });
});
