import { existsSync, mkdtempSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import puppeteer from "puppeteer-core";
import { afterAll, beforeAll, expect, onTestFinished, vi } from "vitest";
import { folderWith } from "./files.js";
import { needing } from "./programs.js";
import { keyDigest } from "./tls.js";

/** A name for the loopback address that, unlike `localhost`, browsers do not take for secure. */
export const PLAIN_HOST = "app.test";

const slowly = (check) => vi.waitFor(check, { timeout: 20_000, interval: 20 });

const chromium = {
  name: "Chromium",
  programs: ["chromium", "chromium-browser", "google-chrome"],
  options: () => ({
    args: [
      ...["--disable-gpu", "--disable-quic", "--disable-component-update"],
      `--host-resolver-rules=MAP ${PLAIN_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1`,
      `--ignore-certificate-errors-spki-list=${keyDigest()}`,
      ...(process.getuid?.() === 0 ? ["--no-sandbox"] : []),
    ],
  }),
  async download(page, start, cut, folder) {
    const session = await page.browser().target().createCDPSession();
    const downloadPath = mkdtempSync(join(folder, "saved-"));
    await session.send("Browser.setDownloadBehavior", {
      behavior: "allowAndName",
      browserContextId: page.browserContext().id,
      downloadPath,
      eventsEnabled: true,
    });
    let latest = {};
    session.on("Browser.downloadProgress", (progress) => {
      latest = progress;
    });
    await start();
    await slowly(() => expect(latest.receivedBytes).toBeGreaterThan(0));
    await cut();
    await slowly(() => expect(latest.state).not.toBe("inProgress"));
    // It goes on by itself if it was told the length. Otherwise its user has to press Resume.
    if (latest.state !== "completed") {
      const list = await page.browserContext().newPage();
      await list.goto("chrome://downloads/");
      const resume = await list.waitForSelector(">>> #pause-or-resume");
      await resume.evaluate((button) => button.click());
      await slowly(() => expect(readdirSync(downloadPath)).toEqual([latest.guid])).catch(() => {});
    }
    await session.detach();
    const file = join(downloadPath, latest.guid);
    return existsSync(file) ? readFileSync(file) : undefined;
  },
};

const firefox = {
  name: "Firefox",
  programs: ["firefox-esr", "firefox"],
  options: (folder) => ({
    browser: "firefox",
    acceptInsecureCerts: true,
    args: ["--remote-allow-system-access"],
    extraPrefsFirefox: {
      "browser.download.folderList": 2,
      "browser.download.dir": folder,
      "network.dns.localDomains": PLAIN_HOST,
    },
  }),
  /** Firefox keeps a part only if its user pauses, which is done from the browser's own window. */
  async download(page, start, cut) {
    const { connection } = page.browser();
    const tree = await connection.send("browsingContext.getTree", { "moz:scope": "chrome" });
    const withDownload = async (code) => {
      const expression = `(async () => {
        const { Downloads } = ChromeUtils.importESModule("resource://gre/modules/Downloads.sys.mjs");
        const list = await Downloads.getList(Downloads.ALL);
        const [download] = await list.getAll();
        ${code}
      })()`;
      const target = { context: tree.result.contexts[0].context };
      const reply = await connection.send("script.evaluate", {
        expression,
        target,
        awaitPromise: true,
      });
      if (reply.result.type !== "success") throw new Error(reply.result.exceptionDetails.text);
      return reply.result.result.value;
    };
    await start();
    await slowly(async () =>
      expect(
        await withDownload("return download.hasPartialData ? download.currentBytes : 0"),
      ).toBeGreaterThan(0),
    );

    await withDownload("await download.cancel()");

    await cut();
    const path = await withDownload(`
      await download.start().catch(() => {});
      await list.remove(download);
      return download.succeeded ? download.target.path : undefined;`);
    return path && readFileSync(path);
  },
};

/** Declares the same tests in each browser. A context has its own cache and cookies. */
export function inBrowsers(declare) {
  for (const { name, programs, options, download } of [chromium, firefox]) {
    needing(programs, (executablePath) => {
      const folder = folderWith();
      const running = {};
      beforeAll(async () => {
        running.browser = await puppeteer.launch({ executablePath, ...options(folder) });
      });
      afterAll(() => running.browser.close());

      async function newContext() {
        const context = await running.browser.createBrowserContext();
        onTestFinished(() => context.close());
        return context;
      }
      declare({
        name,
        newContext,
        /**
         * Follows a link to `url`, calls `cut` once some bytes have come, and resumes. Gives the
         * saved bytes, or `undefined` if the download failed.
         */
        download(page, url, cut) {
          const click = (href) =>
            Object.assign(document.createElement("a"), { href, download: "" }).click();
          return download(page, () => page.evaluate(click, url), cut, folder);
        },
      });
    });
  }
}
