// The manual's single-page app, and a visit to it through a shared cache.

import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import express5 from "express";
import { expect, vi } from "vitest";
import { runBlock } from "../support/docs.js";
import { folderWith } from "../support/files.js";
import { check } from "../support/table.js";

const site = folderWith({ "index.html": "<p>The app" });
mkdirSync(join(site, "assets"));
writeFileSync(join(site, "assets/app.1a2b.js"), "run()");

export async function start() {
  const seen = [];
  vi.stubEnv("SITE", site);
  return Object.assign(
    await runBlock("docs/cache-control.md", "A single-page app behind a CDN", undefined, "test", {
      app: express5()
        .set("env", "test")
        .use((req, _res, next) => next(void seen.push(req.url))),
      logIn: (req, res) => res.json(Object.assign(req.session, req.body).user),
      authenticate: (req, res, next) => (req.session.user ? next() : res.sendStatus(401)),
      handler: (req, res) => res.json(req.session.user),
    }),
    { seen },
  );
}

export async function useIt(ask, seen) {
  const get = (path, cookie) => ask({ path, headers: cookie ? { cookie } : {} });
  async function logIn(user) {
    const headers = { "content-type": "application/json" };
    const answer = await ask({
      method: "POST",
      path: "/api/login",
      headers,
      body: JSON.stringify({ user }),
    });
    expect(answer.headers["set-cookie"]).toMatch(/^sid=.*HttpOnly.*SameSite=Lax; Secure$/);
    return answer.headers["set-cookie"].split(";")[0];
  }
  const cookies = { ann: await logIn("ann"), bob: await logIn("bob") };
  const ASK = { "cache-control": "private, no-cache" };
  for (const _round of [1, 2]) {
    check(await get("/assets/app.1a2b.js"), {
      body: "run()",
      "cache-control": /immutable/,
      "set-cookie": undefined,
    });
    for (const [user, cookie] of Object.entries(cookies)) {
      check(await get("/api/me", cookie), { body: `"${user}"`, ...ASK });
      check(await get("/orders/7", cookie), { body: "<p>The app", ...ASK });
    }
    check(await get("/api/me"), { status: 401, ...ASK });
    for (const path of ["/assets/gone.js", "/assets/gone", "/api/gone"])
      check(await get(path), { status: 404, ...ASK });
  }
  const count = (path) => seen.filter((each) => each === path).length;
  expect([count("/assets/app.1a2b.js"), count("/assets/gone.js")]).toEqual([1, 2]);
}
