// A key covers what the handler can read, and an entry holds nothing decided for one request.

import { once } from "node:events";
import { connect } from "node:http2";
import { PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import { cacheControl, contentCache, filters, memoryStore, when } from "http-filters";
import { createProxyMiddleware } from "http-proxy-middleware";
import Keyv from "keyv";
import Keyv4 from "keyv4";
import { expect, onTestFinished, test } from "vitest";
import { hosts, http1Hosts, listen, onHosts, reply, serve } from "../../support/hosts.js";
import { check, gate, reports } from "../../support/table.js";

const [HIT, MISS, AROUND] = [/hit/, /miss/, undefined].map((each) => ({ "cache-status": each }));
const CC = "cache-control";
const cached = (options = {}) => contentCache({ validators: () => ({ etag: "v1" }), ...options });
const page = reply("a page", { "Content-Type": "text/html" });

onHosts((start, host) => {
  test("a GET with a body goes around the store", async () => {
    const server = await start(cached(), async (req, res) => res.end(`said ${await text(req)}`));
    const framings = [
      { "content-length": 1 },
      host.http2 ? {} : { "transfer-encoding": "chunked" },
    ];
    for (const outcome of [MISS, HIT]) {
      for (const headers of framings)
        check(await server.send({ headers, body: "a" }), { ...AROUND, body: "said a" });
      check(await server.get(), { ...outcome, body: "said " });
    }
  });

  test("under the global scope, each URL has its own headers", async () => {
    const OWN = {
      "/ann": { "content-disposition": "attachment; filename=ann.txt", [CC]: "public" },
      "/bob": { [CC]: "private" },
      "/eve": {},
    };
    for (const paths of [Object.keys(OWN), Object.keys(OWN).reverse()]) {
      const server = await start(cached({ scope: "global" }), (req, res) =>
        reply("same", OWN[req.url])(req, res),
      );
      for (const outcome of [MISS, HIT]) {
        for (const path of paths)
          check(await server.get({}, path), {
            ...outcome,
            "content-disposition": undefined,
            [CC]: undefined,
            ...OWN[path],
          });
      }
    }
  });

  test("URLs share a body if validators returns their headers", async () => {
    const reported = reports();
    const headersOf = ({ url }) => ({
      "content-type": `image${url}`,
      [CC]: url === "/png" ? "public" : "private",
    });
    const validators = (req) => ({ etag: req.headers.tag, headers: headersOf(req) });
    const server = await start(cached({ scope: "global", validators }), (req, res) => {
      if (req.headers.tag === "named")
        res.setHeader("Content-Disposition", `inline; filename=${req.url}`);
      res.end("same");
    });
    check(await server.get({ tag: "a" }, "/png"), MISS);
    check(await server.get({ tag: "a" }, "/gif"), { ...HIT, ...headersOf({ url: "/gif" }) });
    for (const path of ["/png", "/gif"])
      check(await server.get({ tag: "named" }, path), {
        ...MISS,
        "content-disposition": `inline; filename=${path}`,
      });
    expect(reported).toEqual([
      expect.stringMatching(/handler sets content-disposition.*"headers".*\(GET \/png\)/),
    ]);
  });

  test.each([
    ["public, max-age=60", "no-cache"],
    ["private, max-age=60", "private, no-cache"],
  ])("a request for the page as an image does not change %s for others", async (policy, held) => {
    const asImage = { "sec-fetch-dest": "image" };
    for (const order of [
      [asImage, {}],
      [{}, asImage],
    ]) {
      const server = await start(cached(), cacheControl(policy), page);
      for (const headers of [...order, ...order])
        check(await server.get(headers), { [CC]: headers === asImage ? held : policy });
      check(await server.get(), HIT);
    }
  });

  test("the app's restriction adds to a route's on every request for it", async () => {
    const server = await start(
      cacheControl("no-store"),
      cached(),
      cacheControl("private, max-age=5"),
      page,
    );
    const other = await start(
      cacheControl("private"),
      cached(),
      cacheControl("public, max-age=5"),
      reply("", { "Content-Type": "text/html", "Last-Modified": new Date(0).toUTCString() }),
    );
    for (const _round of [1, 2]) {
      check(await server.get({}, "/a.js"), { [CC]: "no-store" });
      check(await other.get({}, "/a.js"), { [CC]: "private, no-cache" });
    }
  });

  const open = cacheControl("public, max-age=60");
  test.each([
    ["a function", cacheControl((req) => (req.headers.user ? undefined : "public, max-age=60"))],
    ["a predicate", when((req) => !req.headers.user, filters(open))],
  ])("a policy that %s chooses after the cache is not stored", async (_name, chooser) => {
    const reported = reports();
    const [after, before] = [
      await start(cached(), chooser, reply()),
      await start(chooser, cached(), reply()),
    ];
    for (const [server, outcome] of [
      [after, MISS],
      [before, HIT],
    ]) {
      check(await server.get(), { [CC]: /public/ });
      check(await server.get({ user: "ann" }), { ...outcome, [CC]: undefined });
      check(await server.get(), { ...outcome, [CC]: /public/ });
    }
    expect(reported).toEqual([expect.stringMatching(/Mount that before the cache/)]);
  });

  test("a body whose source broke off is not stored", async () => {
    let runs = 0;
    const server = await start(cached(), (_req, res) => {
      const source = new PassThrough().on("error", () => res.end("sorry"));
      source.pipe(res);
      source.write("a part, ");
      setImmediate(() =>
        ++runs === 1 ? source.destroy(new Error("boom")) : source.end("the rest"),
      );
    });
    await server.get();
    for (const outcome of [MISS, HIT])
      check(await server.get(), { ...outcome, body: "a part, the rest" });
  });

  test("a request finds what another instance stored while the first run is stuck", async () => {
    const [store, entered] = [memoryStore(), gate()];
    const stuck = await start(cached({ store }), entered.open);
    const headers = { host: "a.test" };
    stuck.open({ headers });
    await entered;
    await (await start(cached({ store }), reply())).get(headers);
    check(await stuck.get(headers), { ...HIT, body: "hello" });
  });
});

test("on HTTP/2, a request whose Host is not its :authority goes around the store", async () => {
  const server = await serve(hosts[5], cached(), (req, res) =>
    res.end(req.headers.host ?? "a.test"),
  );
  const session = connect(server.url);
  onTestFinished(() => session.destroy());
  async function get(host) {
    const stream = session.request({ ":authority": "a.test", ...(host && { host }) });
    const [headers] = await once(stream, "response");
    return [headers["cache-status"]?.slice(-3), await text(stream)];
  }
  expect(await get("b.test")).toEqual([undefined, "b.test"]);
  expect(await get(undefined)).toEqual(["iss", "a.test"]);
  expect(await get("A.test")).toEqual(["hit", "a.test"]);
});

test("without Express to distrust it, X-Forwarded-Host is in the key", async () => {
  const server = await serve(hosts[3], cached(), (req, res) =>
    res.end(req.headers["x-forwarded-host"]),
  );
  for (const name of ["a.test", "b.test"])
    check(await server.get({ "x-forwarded-host": name }), { body: name });
});

onHosts((start) => {
  test("a proxy's error text, after an upstream's reset, is not stored", async () => {
    const begun = gate();
    let runs = 0;
    const upstream = await listen(async (req, res) => {
      res.write("a part, ");
      if (++runs > 1) return res.end("the rest");
      await begun;
      req.socket.resetAndDestroy();
    });
    const server = await start(
      cached({ keepHeaders: [] }),
      createProxyMiddleware({ target: upstream.url }),
    );
    const { stream } = await server.open().head;
    begun.open();
    expect(await text(stream)).toMatch(/^a part, Error occurred/);
    check(await server.get(), { ...MISS, body: "a part, the rest" });
  });
}, http1Hosts);

test.each([Keyv4, Keyv])("a Keyv on its default Map gets a warning", (Store) => {
  const reported = reports();
  cached({ store: new Store({ store: new (class Bounded extends Map {})() }) });
  expect(reported).toEqual([]);
  cached({ store: new Store() });
  expect(reported).toEqual([expect.stringMatching(/grows without bound. Use memoryStore/)]);
});

test.each([
  [false, "en"],
  [true, "fr"],
])(
  "if middleware that chooses the language adds Vary: %s, French gets %s",
  async (varies, body) => {
    const choosing = (req, res, next) => {
      req.language = req.get("accept-language");
      res.set("Content-Language", req.language);
      if (varies) res.vary("Accept-Language");
      next();
    };
    const cache = contentCache({ validators: () => ({ etag: 1 }) });
    const server = await serve(hosts[1], choosing, cache, (req, res) => res.send(req.language));
    await server.get({ "accept-language": "en" });
    check(await server.get({ "accept-language": "fr" }), { body });
  },
);
