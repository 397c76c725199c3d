// A function that decides as the response is sent sees the path that its filter saw.

import connect from "connect";
import { beforeHeaders, cacheControl, cookieAllowlist, timing } from "http-filters";
import { describe, expect, test } from "vitest";
import { boom, expressHosts, listen, onHosts, reply } from "../support/hosts.js";
import { check, eventually, reports } from "../support/table.js";

const handler = reply("hello", { "Set-Cookie": "a=1" });
const rewriting = (from, to) => (req, _res, next) => {
  req.url = req.url.replace(from, to);
  next();
};

/** Each filter, with a function that only looks at the request. */
const FILTERS = {
  cacheControl: (look) => cacheControl((req) => void look(req)),
  allow: (look) => cookieAllowlist({ allow: (_name, req) => Boolean(look(req)) }),
  attributes: (look) => cookieAllowlist({ allow: "a", attributes: (_name, req) => void look(req) }),
  serverTiming: (look) => timing({ log: false, serverTiming: (req) => Boolean(look(req)) }),
};

/** Gives a mount, and what plain middleware beside it and its function have each seen. */
function watching(create) {
  const [early, late] = [[], []];
  const view = ({ url, baseUrl, path, params }) => ({ url, baseUrl, path, tenant: params?.tenant });
  const mount = create((req) => late.push(view(req)));
  const use = (req, res, next) => {
    early.push(view(req));
    mount(req, res, next);
  };
  return { use, early, late };
}

const PATHS = ["/api/me", "/api", "/api/", "/API/me?a=/b", "/api?a", "/api/v1/me", "/api/nothing"];

onHosts((_start, { express }) => {
  const routes = () =>
    express
      .Router()
      .get(["/", "/me"], handler)
      .use("/v1", express().get("/me", handler))
      .use((_req, res, next) => next(void res.cookie("a", "1")));

  describe.each(Object.entries(FILTERS))("%s", (_name, create) => {
    test.each(["/", "/api", "/:tenant"])("mounted at %s", async (mountPath) => {
      const { use, early, late } = watching(create);
      const server = await listen(express().use(mountPath, use).use("/api", routes()));
      for (const path of [...PATHS, "http://a.test/api/me"]) await server.get({}, path);
      expect(late).toEqual(early);
      expect(late).toHaveLength(PATHS.length + 1);
    });
  });

  test("a function's policy for /api/ reaches the routes of a router mounted there", async () => {
    const byPath = cacheControl((req) =>
      req.path.startsWith("/api/") ? { noStore: true } : { public: true, maxAge: "1h" },
    );
    const server = await listen(express().use(byPath).use("/api", routes()));
    check(await server.get({}, "/api/me"), { "cache-control": "no-store" });
  });

  test.each([
    ["/", "/old/me", "", "/api/me"],
    ["/api", "/api/you", "/api", "/me"],
    ["/old", "/old/me", "", "/api/me"],
  ])("mounted at %s, it sees %s and its rewrite", async (mountPath, path, baseUrl, url) => {
    const { use, early, late } = watching(FILTERS.cacheControl);
    const app = express().use(mountPath, use).use(rewriting("/old", "/api"));
    await (await listen(app.use("/api", rewriting("you", "me"), routes()))).get({}, path);
    expect(late).toMatchObject([early[0], { baseUrl, url }]);
  });

  test("it sees what middleware has added, and the parameters of the route", async () => {
    const policy = cacheControl((req) => ({ maxAge: req.user + Number(req.params.id) }));
    const router = express.Router().get("/:id", (req, res) => {
      req.user = 10;
      res.end();
    });
    const server = await listen(express().use(policy).use("/api", router));
    check(await server.get({}, "/api/2"), { "cache-control": "max-age=12" });
  });

  test.each([() => undefined, boom])("other code still sees the route, after %o", async (fn) => {
    reports();
    const seen = [];
    const look = ({ baseUrl, url }) => seen.push([baseUrl, url]);
    const app = express()
      .use(timing({ log: (_record, req) => look(req) }))
      .use((req, res, next) => next(void beforeHeaders(res, () => look(req))));
    await (await listen(app.use(cacheControl(fn)).use("/api", routes()))).get({}, "/api/me");
    await eventually(() => expect(seen).toEqual(Array(2).fill(["/api", "/me"])));
  });
}, expressHosts);

describe("on Connect", () => {
  test.each(["/", "/api"])("mounted at %s", async (mountPath) => {
    const { use, early, late } = watching(FILTERS.cacheControl);
    const inner = connect().use("/v1", handler).use("/me", handler);
    const server = await listen(connect().use(mountPath, use).use("/api", inner));
    for (const path of [...PATHS, "/api/me.json", "http://a.test/api/me"])
      await server.get({}, path);
    expect(late).toEqual(early);
    expect(late).toHaveLength(PATHS.length + 2);
  });

  test("a rewrite stays", async () => {
    const { use, late } = watching(FILTERS.cacheControl);
    const app = connect().use(use).use(rewriting("/old", "/new")).use(handler);
    await (await listen(app)).get({}, "/old/me");
    expect(late).toMatchObject([{ url: "/old/me" }, { url: "/new/me" }]);
  });
});
