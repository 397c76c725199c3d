// A single-page app answers every unknown path with its HTML, even the path of a missing script.

import { join } from "node:path";
import connect from "connect";
import express from "express";
import { cacheControl, conditional } from "http-filters";
import { describe, expect, test } from "vitest";
import { folderWith } from "../../support/files.js";
import { expressHosts, hosts, listen, reply, serve } from "../../support/hosts.js";
import { check, table } from "../../support/table.js";
import { mayWarn } from "../../support/warnings.js";

mayWarn(/an HTML file .* got a lifetime of over a day/);

const CC = "cache-control";
const ASK = "private, no-cache";
const HOLDS = { "if-none-match": '"v1"' };
const PAST = "Thu, 01 Jan 1970 00:00:01 GMT";
const HTML = { "Content-Type": "text/html" };
const ask = cacheControl(ASK);
const year = cacheControl({ public: true, maxAge: "1y", immutable: true });

describe("a page that answers for a missing asset", () => {
  const folder = folderWith({ "a.html": "a", logo: "b" });

  test.each(hosts.slice(0, 4))(
    "on $name, is not shared if it fell through the mount",
    async (host) => {
      const app = host.express?.() ?? connect();
      app.use(ask);
      for (const each of [year, express.static(folder)]) app.use("/assets", each);
      const server = await listen(app.use(reply("Ann's page", HTML)));
      check(await server.get({}, "/assets/nothing"), { body: "Ann's page", [CC]: ASK });
      for (const path of ["/assets/a.html", "/assets/logo"])
        check(await server.get({}, path), { [CC]: /immutable/ });
    },
  );

  test("a route under that path is not one", async () => {
    const server = await listen(express().use("/docs", year).get("/docs/:version", reply()));
    check(await server.get({}, "/docs/1"), { [CC]: /immutable/ });
  });

  test.each([
    [undefined, "no-cache"],
    [{}, undefined],
  ])("gets no lifetime from a 304 with the headers %o", async (headers, policy) => {
    const validators = () => ({ etag: "v1", lastModified: 0, headers });
    const server = await serve(hosts[3], year, conditional({ validators }), reply("", HTML));
    const { headers: sent, status } = await server.get(HOLDS, "/missing.js");
    expect([status, sent[CC], sent.expires]).toEqual([304, policy, policy && PAST]);
  });
});

describe("HTML for an asset", () => {
  const page = (use, headers = {}, status = 200) => ({
    use,
    path: "/a.js",
    handler: reply("", { "Content-Type": "text/html", ...headers }, status),
  });
  const mine = cacheControl({ private: true, maxAge: 5 });
  table([
    ["leaves no lifetime to be guessed", page(year), { expires: PAST, [CC]: "no-cache" }],
    ...["document", "iframe"].map((destination) => [
      `is a page like any other if the browser asks for a ${destination}`,
      { ...page(year), path: "/wiki/Node.js", headers: { "sec-fetch-dest": destination } },
      { [CC]: /immutable/ },
    ]),
    ["is private with a cookie", page(year, { "Set-Cookie": "a=1" }), { [CC]: /private/ }],
    [
      "is not given a lifetime by its date",
      page(year, { "Last-Modified": PAST }),
      { [CC]: "no-cache" },
    ],
    ["stays private", page(mine), { [CC]: "private, no-cache" }],
    [
      "is no obstacle in a redirect",
      page(year, {}, 301),
      { status: 301, [CC]: "public, max-age=31536000, immutable" },
    ],
  ]);
});

describe.each(expressHosts)("a single-page app on $name", ({ express }) => {
  const folder = folderWith({ "index.html": "<p>app", "here.js": "1" });
  const YEAR = { "cache-control": /immutable/ };
  const start = () =>
    listen(
      express()
        .use(
          "/assets",
          cacheControl({ public: true, maxAge: "1y", immutable: true }),
          express.static(folder),
        )
        .use((_req, res) => res.sendFile(join(folder, "index.html"))),
    );

  test.each([
    ["/assets/gone.js?v=1", {}],
    ["/assets/gone", { "sec-fetch-dest": "script" }],
  ])("its HTML has no lifetime as %s, nor has the 304", async (path, headers) => {
    const server = await start();
    const page = await server.get(headers, path);
    const NONE = { "cache-control": "public, max-age=0", expires: undefined };
    check(page, { body: "<p>app", ...NONE });
    check(await server.get({ ...headers, "if-none-match": page.headers.etag }, path), {
      status: 304,
      ...NONE,
    });
  });

  test("a script, its 304 and a page keep theirs", async () => {
    const server = await start();
    const script = await server.get({}, "/assets/here.js");
    check(script, YEAR);
    check(await server.get({ "if-none-match": script.headers.etag }, "/assets/here.js"), {
      status: 304,
      ...YEAR,
    });
    check(await server.get({}, "/assets/index.html"), YEAR);
    expect(script.body).toBe("1");
  });
});

test.each([
  ["/docs/:v", "/docs/:v/intro", "/docs/2/intro", /immutable/],
  ["/docs/:v", ["/other", "/docs/:version/:page"], "/DOCS/a%20b/intro", /immutable/],
  ["/:lang/v:v", "/:lang/v:v/intro", "/en/v2/intro", /immutable/],
  ["/docs/:v", "/:section/:v/intro", "/docs/2/intro", "no-cache"],
  ["/docs/:v", /.*/, "/docs/2/intro", "no-cache"],
])(
  "under an immutable policy at %s, a page from the route %s for %s gets %s",
  async (mount, route, path, policy) => {
    const app = express()
      .use(mount, cacheControl({ maxAge: "1y", immutable: true }))
      .get(route, (_req, res) => res.send("<p>"));
    check(await (await listen(app)).get({}, path), { "cache-control": policy });
  },
);
