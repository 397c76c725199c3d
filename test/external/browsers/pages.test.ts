import { join } from "node:path";
import express from "express";
import {
  cacheControl,
  conditional,
  cookieAllowlist,
  cors,
  ranges,
  sendRanges,
  startSpan,
  timing,
} from "http-filters";
import { describe, expect, test } from "vitest";
import { inBrowsers } from "../../support/browsers.js";
import { folderWith } from "../../support/files.js";
import { boom, listen, reply } from "../../support/hosts.js";
import { seek, wav } from "../../support/media.js";
import { launchServer } from "../../support/programs.js";
import { eventually } from "../../support/table.js";
import { listenSecurely } from "../../support/tls.js";

/** An API that allows one of two pages. `seen` lists the requests that reached it. */
async function setUpOn(newContext, listen, ...list) {
  const context = await newContext();
  const [allowed, denied] = await Promise.all(
    [1, 2].map(async () => {
      const page = await context.newPage();
      await page.goto(
        (await listen(reply("<title>page</title>", { "Content-Type": "text/html" }))).url,
      );
      return page;
    }),
  );
  const seen = [];
  const app = express()
    .set("env", "test")
    .use(
      timing({
        serverTiming: true,
        log: ({ method, status }) => seen.push(`${method} ${status}`),
      }),
    )
    .use(cookieAllowlist({ allow: "ok" }))
    .use(cors({ origin: new URL(allowed.url()), credentials: true, exposedHeaders: "X-Shown" }))
    .use(...list);
  const { url } = await listen(app);
  const call = (page, init = {}) =>
    page.evaluate(
      (url, init) =>
        fetch(url, { credentials: "include", ...init }).then(
          async (response) => ({
            status: response.status,
            body: await response.text(),
            headers: Object.fromEntries(response.headers),
          }),
          () => "blocked",
        ),
      url,
      init,
    );
  return { context, allowed, denied, seen, url, call };
}

/** The cases for pages and an API that are all served by `listen`. */
function corsAndCookies(name, newContext, listen) {
  const setUp = (...list) => setUpOn(newContext, listen, ...list);

  test("credentials work from an allowed origin only, and the jar holds only allowed cookies", async () => {
    const { context, allowed, denied, call } = await setUp((req, res) =>
      res
        .cookie("ok", "1")
        .cookie("bad", "1")
        .send(req.headers.cookie ?? "none"),
    );
    expect(await call(allowed)).toMatchObject({ body: "none" });
    expect(await call(allowed)).toMatchObject({ body: "ok=1" });
    expect(await call(denied)).toBe("blocked");
    expect((await context.cookies()).map(({ name }) => name)).toEqual(["ok"]);
  });

  test("Authorization passes one cached preflight, and only exposed headers show", async () => {
    const { allowed, denied, call, seen } = await setUp((req, res) =>
      res.set({ "X-Shown": "1", "X-Hidden": "1" }).send(req.headers.authorization),
    );
    const put = { method: "PUT", headers: { Authorization: "Bearer a" } };
    await call(allowed, put);
    const { body, headers } = await call(allowed, put);
    expect([body, headers["x-shown"], headers["x-hidden"]]).toEqual(["Bearer a", "1", undefined]);
    expect(await call(denied, put)).toBe("blocked");
    // Whatever the server says, Firefox asks again before each request with `Authorization`.
    const again = name === "Firefox" ? ["OPTIONS 204"] : [];
    await eventually(() =>
      expect(seen).toEqual(["OPTIONS 204", "PUT 200", ...again, "PUT 200", "OPTIONS 403"]),
    );
  });

  describe("a copy that was stored under a wider grant", () => {
    /** `grants` holds each page's policy. The API answers with a 304 whenever it can. */
    async function revalidating() {
      const { allowed: first, denied: second } = await setUp(reply());
      const grants = new Map();
      const statuses = [];
      const app = express().use(
        timing({ log: ({ status }) => statuses.push(status) }),
        cors((req) => grants.get(req.headers.origin)),
        cacheControl({ private: true, noCache: true }),
        conditional(),
        reply("the user's data", { "X-Total": "7" }),
      );
      const { url } = await listen(app);
      const grant = (page, options) => {
        const { origin } = new URL(page.url());
        grants.set(origin, options && { origin, ...options });
      };
      const read = (page, credentials) =>
        page.evaluate(
          (url, credentials) =>
            fetch(url, { credentials }).then(
              async (response) => `${await response.text()}, ${response.headers.get("x-total")}`,
              () => "blocked",
            ),
          url,
          credentials,
        );
      const sent = (...all) => eventually(() => expect(statuses).toEqual(all));
      return { first, second, url, grant, read, sent };
    }

    test("does not lend its credentials to another origin", async () => {
      const { first, second, grant, read, sent } = await revalidating();
      grant(first, { credentials: true });
      grant(second, {});
      expect(await read(first, "include")).toBe("the user's data, null");
      expect(await read(second, "include")).toBe("blocked");
      expect(await read(first, "include")).toBe("the user's data, null");
      await sent(200, 304, 304);
    });

    test("is closed to an origin that has been taken off the list", async () => {
      const { first, grant, read, sent } = await revalidating();
      grant(first, { exposedHeaders: "X-Total" });
      expect(await read(first, "omit")).toBe("the user's data, 7");
      grant(first, {});
      expect(await read(first, "omit")).toBe("the user's data, null");
      grant(first, undefined);
      expect(await read(first, "omit")).toBe("blocked");
      await sent(200, 304, 304);
    });

    test("gives a page nothing after a request with no Origin has refreshed it", async () => {
      const { first, url, grant, read, sent } = await revalidating();
      grant(first, { credentials: true });
      expect(await read(first, "include")).toBe("the user's data, null");
      grant(first, undefined);
      const init = { mode: "no-cors", credentials: "include" };
      await first.evaluate((url, init) => fetch(url, init).then(() => {}), url, init);
      await sent(200, 304);
      expect(await read(first, "include")).toBe("blocked");
    });

    test("does not lend its * to an origin that is denied", async () => {
      const { first, second, grant, read, sent } = await revalidating();
      grant(first, { origin: "*" });
      expect(await read(first, "omit")).toBe("the user's data, null");
      expect(await read(second, "omit")).toBe("blocked");
      await sent(200, 304);
    });
  });

  test("a 500 is readable", async () => {
    const { allowed, call } = await setUp(boom);
    expect(await call(allowed)).toMatchObject({
      status: 500,
      body: expect.stringContaining("boom"),
    });
  });

  test.each([
    ["a fresh response makes no request", "1h", ["GET 200", "POST 200"]],
    ["a stale response revalidates to a 304", 0, ["GET 200", "GET 304", "POST 200"]],
  ])("%s", async (_name, maxAge, requests) => {
    const { allowed, call, seen } = await setUp(
      cacheControl({ private: true, maxAge }),
      conditional(),
      reply(),
    );
    for (const method of ["GET", "GET", "POST"])
      expect(await call(allowed, { method })).toMatchObject({ status: 200, body: "hello" });
    await eventually(() => expect(seen).toEqual(requests));
  });
}

const audio = wav();
const folder = folderWith({ "a.wav": audio });

inBrowsers(({ name, newContext }) => {
  const setUp = (...list) => setUpOn(newContext, listen, ...list);

  describe("over HTTP/1", () => corsAndCookies(name, newContext, listen));
  describe("over HTTPS with HTTP/2", () => corsAndCookies(name, newContext, listenSecurely));

  test("spans show in the Performance API", async () => {
    const { allowed, call, url } = await setUp((_req, res) => {
      startSpan(res, "db:read")();
      startSpan(res, "view", 'a "b", c; d')();
      res.set("Timing-Allow-Origin", "*").end("hello");
    });
    await call(allowed);
    const read = (name) =>
      performance
        .getEntriesByName(name)[0]
        ?.serverTiming.map((metric) => [metric.name, metric.description]);
    await eventually(async () =>
      expect(await allowed.evaluate(read, `${url}/`)).toEqual([
        ["total", ""],
        ["db_read", "db:read"],
        ["view", 'a "b", c; d'],
      ]),
    );
  });

  test.each([
    [true, ["total"]],
    [false, []],
  ])(
    "with exposeTiming %s, a page on another origin reads the metrics %j",
    async (exposeTiming, names) => {
      const { allowed } = await setUp(reply());
      const policy = { origin: new URL(allowed.url()), exposeTiming };
      const api = await listen(
        express().use(timing({ log: false, serverTiming: true }), cors(policy), reply()),
      );
      await allowed.evaluate((url) => fetch(url).then((response) => response.text()), api.url);
      const read = (name) =>
        performance.getEntriesByName(name)[0]?.serverTiming.map((metric) => metric.name);
      await eventually(async () =>
        expect(await allowed.evaluate(read, `${api.url}/`)).toEqual(names),
      );
    },
  );

  test.each([
    ["sendRanges", [(req, res) => sendRanges(req, res.type("wav"), join(folder, "a.wav"))]],
    ["ranges()", [ranges(), (_req, res) => res.type("wav").end(audio)]],
  ])("audio from %s can be seeked", async (_name, list) => {
    const offsets = [];
    const note = (req, _res, next) =>
      next(void offsets.push(Number(/\d+/.exec(req.headers.range))));
    const { allowed, url } = await setUp(note, ...list);
    // A browser loads no media in a page that is out of sight.
    await allowed.bringToFront();
    const position = await allowed.evaluate(seek, url);
    expect(position).toEqual([1200, 1100]);
    expect(Math.max(...offsets)).toBeGreaterThan(1000 * 22_050);
  });

  test("the example's page shows each decision with its headers", async () => {
    const { output } = await launchServer(["build/examples/express.js"], {}, /open http.*\n/);
    const page = await (await newContext()).newPage();
    await page.goto(/open (http.*)/.exec(output)[1]);
    const blocked = () => page.frames()[1].$$(".blocked");
    await eventually(async () => expect(await blocked()).toHaveLength(2));
    const decisions = await page.$$eval(".allowed", (all) => all.map((each) => each.textContent));
    expect(decisions.map((text) => text.slice(0, 12))).toEqual(
      [200, 412, 200, 500].map((status) => `Allowed: ${status}`),
    );
    const text = await page.$eval("tbody", (body) => body.textContent);
    expect(text).toMatch(/set-cookie: PLAY_SESSION.*OPTIONS → 204/s);
    expect(text).not.toContain("tracker");
  });
});
