// Each way of serving a file, with our filters and without. The app without them is the judge.

import { randomBytes } from "node:crypto";
import { utimesSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import compression from "compression";
import express from "express";
import { ranges, sendRanges } from "http-filters";
import { describe, expect, test, vi } from "vitest";
import { inBrowsers } from "../../support/browsers.js";
import { difference, mountsOf, runBlock } from "../../support/docs.js";
import { folderWith } from "../../support/files.js";
import { listen } from "../../support/hosts.js";
import { seek, wav } from "../../support/media.js";
import { gate } from "../../support/table.js";

// The README's `timing` may log a request after its test is over.
console.log = vi.fn();

const TEXT = "All work and no play. ".repeat(100);
const FILES = {
  "a.html": Buffer.from(`<body>${TEXT}`),
  "a.wav": wav(),
  "a.zip": randomBytes(2_000_000),
  "a.txt": Buffer.from(randomBytes(1_000_000).toString("hex")),
};
const folder = folderWith(FILES);
// Browsers trust a date only if it is a minute older than the response.
const earlier = new Date(Date.now() - 3_600_123);
for (const name of Object.keys(FILES)) utimesSync(join(folder, name), earlier, earlier);

const pathOf = (req) => join(folder, req.path);
const typed = (req, res) => res.type(req.path.split(".")[1]);
const WAYS = {
  "express.static": express.static(folder),
  "res.sendFile": (req, res) => res.sendFile(pathOf(req)),
  "res.download": (req, res) => res.download(pathOf(req)),
  "res.send": (req, res) => typed(req, res).send(FILES[req.path.slice(1)]),
  sendRanges: (req, res) => sendRanges(req, typed(req, res), pathOf(req)),
};

/** Sends a body so slowly that it is never finished. */
async function trickle(answer, res) {
  const body = Buffer.concat(await answer.toArray());
  for (let sent = 0, step = 200_000; !res.destroyed; sent += step, step = 1000) {
    res.write(body.subarray(sent, sent + step));
    await sleep(30);
  }
}

/** Passes requests on, notes each in `seen`, and holds up the first download until `cut`. */
async function wire({ port }, prefix = "") {
  const seen = [];
  const stalled = gate();
  const { url } = await listen((req, res) => {
    const { url: path, headers } = req;
    if (!(path.slice(1) in FILES)) return res.setHeader("Content-Type", "text/html").end("<p>");
    const upstream = request(
      { host: "127.0.0.1", port, path: prefix + path, headers, agent: false },
      (answer) => {
        const from = Number(/\d+/.exec(answer.headers["content-range"] ?? 0));
        const breaks = seen.push({ status: answer.statusCode, from }) === 1 && /zip|txt/.test(path);
        res.writeHead(answer.statusCode, answer.rawHeaders);
        answer.on("error", () => {});
        if (!breaks) return answer.pipe(res);
        stalled.open(res);
        trickle(answer, res);
      },
    );
    upstream.on("error", () => {}).end();
    res.on("close", () => upstream.destroy());
  });
  return { url, seen, cut: async () => void (await stalled).destroy() };
}

/** The README's stack, or nothing, in front of one way of serving. */
async function start(withFilters, compresses, ...serve) {
  const stack = withFilters ? await mountsOf("README.md", "http-filters") : [];
  return wire(await listen(express().use([compresses ? compression() : [], stack, serve].flat())));
}

inBrowsers(({ name, newContext, download }) => {
  async function visit(...app) {
    const [page, server] = [await (await newContext()).newPage(), await start(...app)];
    await page.goto(server.url);
    return { page, ...server };
  }

  /**
   * Whether the download ended with the right bytes, and whether it went on from where it broke.
   */
  async function resume(file, ...app) {
    const { page, url, seen, cut } = await visit(...app);
    const bytes = await download(page, `${url}/${file}`, cut);
    // A download may fail, but it may never end with other bytes.
    if (bytes) expect(bytes.equals(FILES[file])).toBe(true);
    const resumed = seen.at(-1).status === 206 && seen.at(-1).from > 0;
    return { finished: Boolean(bytes), resumed: Boolean(bytes) && resumed };
  }

  async function play(...app) {
    const { page, url, seen } = await visit(...app);
    const position = await page.evaluate(seek, `${url}/a.wav`).catch(() => undefined);
    const jumped = seen.some(({ from }) => from > 1000 * 22_050);
    return { reached: position?.[1] === 1100, jumped };
  }

  async function reload(...app) {
    const { page, url, seen } = await visit(...app);
    const texts = [];
    for (const go of [() => page.goto(`${url}/a.html`), () => page.reload()]) {
      await go();
      texts.push(await page.evaluate(() => document.body.textContent));
    }
    expect(texts).toEqual([TEXT, TEXT]);
    return { revalidated: seen.at(-1).status === 304 };
  }

  /** All that works without our filters works with them. */
  async function expectNoLoss(attempt, ...app) {
    const ours = await attempt(true, ...app);
    // The judge is needed only where ours falls short.
    if (Object.values(ours).every(Boolean)) return ours;
    const working = Object.entries(await attempt(false, ...app)).filter(([, works]) => works);
    expect(ours).toMatchObject(Object.fromEntries(working));
    return ours;
  }

  describe.each([false, true])("compression: %s", (compresses) => {
    describe.each(Object.entries(WAYS))("%s", (way, serve) => {
      const cutsRanges = way !== "res.send";

      test("a download resumes", async () => {
        const attempt = (...app) => resume("a.zip", ...app);
        expect((await expectNoLoss(attempt, compresses, serve)).resumed).toBe(cutsRanges);
      });

      test("audio can be seeked", async () => {
        expect((await expectNoLoss(play, compresses, serve)).jumped).toBe(cutsRanges);
      });

      // What `res.download` sends is saved, not shown.
      if (way !== "res.download") {
        test("a page loads, and reloads with a 304", async () => {
          expect(await expectNoLoss(reload, compresses, serve)).toEqual({ revalidated: true });
        });
      }
    });
  });

  const withOwnTag = (req, res) => res.set("ETag", '"v1"').sendFile(pathOf(req));
  test.each(Object.entries({ ...WAYS, "a strong tag of the app's": withOwnTag }))(
    "a compressed download from %s fares no worse",
    (_way, serve) => expectNoLoss((...app) => resume("a.txt", ...app), true, serve),
  );

  test("with ranges(), a download from res.send fares no worse", async () => {
    const outcome = await resume("a.zip", true, false, ranges(), WAYS["res.send"]);
    // Chromium does not ask for a part of what has a weak tag and no date.
    expect(outcome).toEqual({ finished: true, resumed: name === "Firefox" });
  });

  test("the manual's download resumes", async () => {
    const db = { reports: { render: async () => FILES["a.zip"] } };
    const recipe = await runBlock("docs/ranges.md", "A download that resumes", undefined, "test", {
      db,
    });
    const page = await (await newContext()).newPage();
    const { url, seen, cut } = await wire(recipe, "/reports");
    await page.goto(url);
    expect((await download(page, `${url}/a.zip`, cut)).equals(FILES["a.zip"])).toBe(true);
    expect(seen.map(({ status }) => status)).toEqual([200, 206]);
  });

  test("a file that has changed is not joined to the old part, even if its time is fixed", async () => {
    difference("A resumed download");
    const path = join(folder, "built.zip");
    const build = (fill) => utimesSync(path, 1, 1, writeFileSync(path, Buffer.alloc(2e6, fill)));
    build("a");
    const { page, url, cut } = await visit(true, false, (_req, res) => res.sendFile(path));
    const bytes = await download(page, `${url}/a.zip`, () => cut(build("b")));
    expect(bytes?.includes("a")).toBeFalsy();
  });
});
