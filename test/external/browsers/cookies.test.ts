// A live site starts to force attributes. Its users' cookies from before that can still be deleted.

import express from "express";
import { cookieAllowlist, when } from "http-filters";
import { expect, test } from "vitest";
import { inBrowsers, PLAIN_HOST } from "../../support/browsers.js";
import { listen } from "../../support/hosts.js";

inBrowsers(({ newContext }) => {
  test.each([
    [{ domain: PLAIN_HOST }, PLAIN_HOST],
    [{ path: "/app" }, PLAIN_HOST],
    // Browsers take a Secure cookie from the loopback address.
    [{ partitioned: true }, "127.0.0.1"],
  ])(
    "under %o, a user can log out, log in again and withdraw consent",
    async (attributes, host) => {
      const site = { isFiltered: false, hasConsent: true };
      const allow = ["sid", (name) => name === "ads" && site.hasConsent];
      const allowlist = cookieAllowlist({ allow, allowDeletion: true, attributes });
      const { port } = await listen(
        express()
          .use((req, res, next) => (site.isFiltered ? allowlist(req, res, next) : next()))
          .get("/app/login/:id", ({ params: { id } }, res) =>
            res.cookie("sid", id).cookie("ads", id).redirect("/app/show"),
          )
          .get("/app/clear/:name", (req, res) =>
            res.clearCookie(req.params.name).redirect("/app/show"),
          )
          .get("/app/show", (req, res) => res.send(`<p>${req.headers.cookie ?? ""}`)),
      );
      const page = await (await newContext()).newPage();
      async function cookiesAfter(path) {
        await page.goto(`http://${host}:${port}/app/${path}`);
        const text = await page.evaluate(() => document.body.textContent);
        return text.split("; ").filter(Boolean).sort();
      }

      expect(await cookiesAfter("login/old")).toEqual(["ads=old", "sid=old"]);
      site.isFiltered = true;
      expect(await cookiesAfter("clear/sid")).toEqual(["ads=old"]);
      expect(await cookiesAfter("login/new")).toEqual(["ads=new", "ads=old", "sid=new"]);
      site.hasConsent = false;
      expect(await cookiesAfter("clear/ads")).toEqual(["sid=new"]);
      expect(await cookiesAfter("clear/sid")).toEqual([]);
    },
  );

  test("a __Secure- cookie from before the scope was forced is deleted by a plain clearCookie", async () => {
    let isFiltered = false;
    const attributes = { path: "/app", secure: true };
    const { url } = await listen(
      express()
        .use(when(() => isFiltered, cookieAllowlist({ allow: "__Secure-sid", attributes })))
        .get("/app/login", (_req, res) =>
          res.cookie("__Secure-sid", "1", { secure: true }).send("<p>"),
        )
        .get("/app/logout", (_req, res) => res.clearCookie("__Secure-sid").send("<p>")),
    );
    const page = await (await newContext()).newPage();
    await page.goto(`${url}/app/login`);
    expect(await page.evaluate(() => document.cookie)).toBe("__Secure-sid=1");
    isFiltered = true;
    await page.goto(`${url}/app/logout`);
    expect(await page.evaluate(() => document.cookie)).toBe("");
  });
});
