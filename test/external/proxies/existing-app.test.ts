// Leaks that the same header, set by hand, does not have. A real proxy is the judge.

import express from "express";
import { cacheControl, contentCache } from "http-filters";
import { expect, test } from "vitest";
import { send } from "../../support/client.js";
import { listen } from "../../support/hosts.js";
import { onProxies } from "../../support/proxies.js";
import { mayWarn } from "../../support/warnings.js";

mayWarn(/an error had a lifetime/);

const WITH_DEFAULT = "proxy_cache_valid 200 302 404 10m;";
const BY_EXPIRES = "proxy_ignore_headers Cache-Control;";
const byPath = (req) => (req.path.startsWith("/api/") ? "no-store" : "public, max-age=3600");
const ESI = { "Surrogate-Control": 'content="ESI/1.0"' };

const CASES = {
  nginx: [
    ["a function of the path", "", byPath, 200],
    ["a lifetime of zero on a 302", WITH_DEFAULT, "max-age=0, must-revalidate", 302],
    ["a lifetime of zero on a 404", WITH_DEFAULT, "max-age=0, must-revalidate", 404],
    ["a lifetime of zero, by Expires", BY_EXPIRES, "max-age=0", 200],
    ["none for shared caches, by Expires", BY_EXPIRES, "max-age=3600, s-maxage=0", 200],
    ["a private lifetime, by Expires", BY_EXPIRES, "private, max-age=3600", 200],
    ["an error with a year", "", "private, no-cache", 404, { "Cache-Control": "max-age=31536000" }],
  ],
  varnishd: [["a private page with includes", "", "private, no-cache", 200, ESI]],
};

onProxies((inFrontOf, program) => {
  test.each(CASES[program])("%s is not shared", async (_name, settings, policy, status, own) => {
    const me = (req, res) =>
      res
        .status(status)
        .set({ ...own })
        .end(req.headers.user);
    const api = express.Router().get("/me", me);
    const app = await listen(express().use(cacheControl(policy)).use("/api", api));
    const proxy = await inFrontOf(app, settings);
    for (const user of ["ann", "bob"])
      expect((await send(proxy, { path: "/api/me", headers: { user } })).body).toBe(user);
  });

  test.each([{}, ESI])("a hit whose miss had a cookie and %o is not shared", async (own) => {
    const cache = contentCache({ validators: ({ headers }) => ({ etag: headers.user }) });
    const me = (req, res) => res.cookie("sid", "1").set(own).end(req.headers.user);
    const app = await listen(express().get("/me", cache, me));
    const proxy = await inFrontOf(app, program === "nginx" ? WITH_DEFAULT : "");
    for (const user of ["ann", "ann", "bob"])
      expect((await send(proxy, { path: "/me", headers: { user } })).body).toBe(user);
  });
});
