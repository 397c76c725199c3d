// Recipes of the manual, as a page uses them.

import express from "express";
import { cacheControl, cookieAllowlist } from "http-filters";
import { describe, expect, test, vi } from "vitest";
import { inBrowsers, PLAIN_HOST } from "../../support/browsers.js";
import { blocksOf, runBlock } from "../../support/docs.js";
import { listen, reply } from "../../support/hosts.js";
import { notesDb } from "../../support/notes.js";
import { eventually } from "../../support/table.js";

const html = (text) => reply(text, { "Content-Type": "text/html" });

inBrowsers(({ newContext }) => {
  describe("after a logout, the Back button", () => {
    async function expectToShow(user, policy, script = "") {
      // A favicon that came with `no-store` would keep the page out of Chromium's memory.
      const head = `<link rel="icon" href="data:,"><script>${script}</script>`;
      const { url } = await listen(
        express()
          .use(cacheControl(policy))
          .get("/login", (_req, res) => res.cookie("user", "ann").redirect("/account"))
          .get("/logout", (_req, res) => res.clearCookie("user").send("<p>Bye"))
          .get("/account", (req, res) =>
            res.send(`${head}<p>${req.headers.cookie?.slice(5) ?? "nobody"}`),
          ),
      );
      const page = await (await newContext()).newPage();
      for (const path of ["/login", "/logout"]) await page.goto(url + path);
      await page.evaluate(() => void setTimeout(() => history.back()));
      const shown = () => page.evaluate(() => document.body.textContent);
      await vi.waitFor(async () => expect(await shown()).toBe(user), { timeout: 20_000 });
    }

    test("shows the user's page if it is no-cache", () => expectToShow("ann", "private, no-cache"));

    test("does not if it is no-store, and has the manual's script", () =>
      expectToShow("nobody", "no-store", blocksOf("docs/cache-control.md", "js")[0].code));
  });

  test.each([
    [undefined, "fragment"],
    ["HX-Request", "page"],
  ])("with vary: %s, a URL that htmx has fetched then opens as the %s", async (vary, shown) => {
    const { url } = await listen(
      express()
        .get("/", html("<p>"))
        .use(cacheControl({ private: true, maxAge: "1m", vary }))
        .get("/list", (req, res) => res.send(req.get("HX-Request") ? "fragment" : "page")),
    );
    const page = await (await newContext()).newPage();
    await page.goto(url);
    await page.evaluate(async () => {
      await (await fetch("/list", { headers: { "HX-Request": "true" } })).text();
    });
    await page.goto(`${url}/list`);
    expect(await page.evaluate(() => document.body.textContent)).toBe(shown);
  });

  test("clearCookie deletes a __Host- cookie only with secure", async () => {
    const { url } = await listen(
      express()
        .use(cookieAllowlist({ allow: "__Host-sid" }))
        .get("/login", (_req, res) => res.cookie("__Host-sid", "1", { secure: true }).send("<p>"))
        .get("/plain", (_req, res) => res.clearCookie("__Host-sid").send("<p>"))
        .get("/secure", (_req, res) => res.clearCookie("__Host-sid", { secure: true }).send("<p>")),
    );
    const page = await (await newContext()).newPage();
    const cookies = [];
    for (const path of ["/login", "/plain", "/secure"]) {
      await page.goto(url + path);
      cookies.push(await page.evaluate(() => document.cookie));
    }
    expect(cookies).toEqual(["__Host-sid=1", "__Host-sid=1", ""]);
  });

  test("a page on another origin reads a note, saves it twice, and cannot save over another's edit", async () => {
    const site = await listen(html("<p>"));
    vi.stubEnv("PAGE_ORIGIN", site.url);
    const heading = "An edit that cannot overwrite another's";
    const api = await runBlock("docs/conditional.md", heading, undefined, "test", {
      db: notesDb(),
    });
    const page = await (await newContext()).newPage();
    await page.goto(site.url);
    await page.addScriptTag({ content: blocksOf("docs/conditional.md", "js")[0].code });
    const outcome = await page.evaluate(async (url) => {
      const read = () => fetch(url, { credentials: "include" });
      const first = (await read()).headers.get("ETag");
      const last = await window.save(
        url,
        { text: "two" },
        await window.save(url, { text: "one" }, first),
      );
      const stale = await window.save(url, { text: "lost" }, first).catch((error) => error.message);
      return [last, stale, (await (await read()).json()).text];
    }, `${api.url}/notes/1`);
    expect(outcome).toEqual(['"3"', "Not saved: 412", "two"]);
  });

  test("on plain HTTP with helmet, the app's own form is accepted and a stranger's is refused", async () => {
    const form = (action) =>
      html(`<form method="post" action="${action}"><button>Send</button></form>`);
    const last = (req, res) => {
      // Over plain HTTP, helmet's CSP would have the browser send the form by HTTPS.
      res.removeHeader("Content-Security-Policy");
      (req.method === "POST" ? html("<p>Accepted") : form("/"))(req, res);
    };
    const app = await runBlock("docs/custom-filters.md", "Refuse cross-site writes", last);
    const own = `http://${PLAIN_HOST}:${app.port}/`;
    for (const [from, answer] of [
      [own, /Accepted/],
      [`http://${PLAIN_HOST}:${(await listen(form(own))).port}/`, /is not allowed/],
    ]) {
      const page = await (await newContext()).newPage();
      await page.goto(from);
      await page.$eval("form", (each) => void setTimeout(() => each.submit()));
      await eventually(async () =>
        expect(await page.evaluate(() => document.body.textContent)).toMatch(answer),
      );
    }
  });
});
