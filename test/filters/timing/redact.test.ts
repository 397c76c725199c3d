import fc from "fast-check";
import { cors, timing } from "http-filters";
import { describe, expect, test } from "vitest";
import { boom, expressHosts, hosts, listen, reply, serve } from "../../support/hosts.js";
import { holds } from "../../support/seeded.js";
import { A, eventually, reports } from "../../support/table.js";

/** Gives the mount, and a function that makes a request and gives its record. */
function logging(redact) {
  const waiting = [];
  const recordOf = (server, request) =>
    new Promise((resolve) => waiting.push(resolve) && server.send(request));
  return [timing({ redact, log: (record) => waiting.shift()(record) }), recordOf];
}

const base64 = (text) => Buffer.from(text).toString("base64url");

test.each([
  [
    "/login?next=%2Fa%3Ftoken%3Ds3cret%26b%3D1&c=2",
    "/login?next=%2Fa%3Ftoken%3DREDACTED%26b%3D1&c=2",
  ],
  ["/a?next=/b%253ftoken%253ds%252526t%2526u=1", "/a?next=/b%253ftoken%253dREDACTED%2526u=1"],
  ["/a?next=/b%25%33%46%74oken%25%33%44s3cret", "/a?next=/b%25%33%46%74oken%25%33%44REDACTED"],
  ["/a?token=a%26b=c&d=1", "/a?token=REDACTED&d=1"],
  ["/a?q=token%3Ds3cret", "/a?q=token%3DREDACTED"],
  ["/go/%2Fa%3Ftoken%3Ds3cret", "/go/%2Fa%3Ftoken%3DREDACTED"],
  [`/a?next=${base64("/b?token=s3cret")}&c=1`, "/a?next=REDACTED&c=1"],
  [`/a?next=${base64("/b?page=1")}&c=%zz%4`, `/a?next=${base64("/b?page=1")}&c=%zz%4`],
  ["/callback?code=1&state=2&estate=3", "/callback?code=REDACTED&state=REDACTED&estate=3"],
])("%s is logged as %s", async (path, url) => {
  const [mount, recordOf] = logging(true);
  expect((await recordOf(await serve(hosts[3], mount, reply()), { path })).url).toBe(url);
});

test("a secret is hidden however deep its URL is nested, and however each layer is encoded", async () => {
  const [mount, recordOf] = logging("clé");
  const server = await serve(hosts[3], mount, reply());
  const everyByte = (text) => Buffer.from(text).toString("hex").replace(/../g, "%$&");
  const layers = fc.array(fc.constantFrom(encodeURIComponent, everyByte, base64), { maxLength: 3 });
  const inner = `/a?b=1&${encodeURIComponent("Clé")}=`;
  await holds([layers, fc.stringMatching(/^[ -~]{1,12}$/)], async (encoders, secret) => {
    const nest = (value) =>
      encoders.reduce(
        (url, encode) => `/go?next=${encode(url)}`,
        inner + encodeURIComponent(value),
      );
    const { url } = await recordOf(server, { path: nest(secret) });
    // No trace of it is left if another secret gives the same line.
    expect(url).toBe((await recordOf(server, { path: nest("another") })).url);
    expect(url).toContain("REDACTED");
  });
});

describe.each(expressHosts.slice(0, 2))("a route's parameter, on $name", ({ name, express }) => {
  async function start(redact = "token") {
    const [mount, recordOf] = logging(redact);
    const app = express()
      .set("env", "test")
      .use(mount, cors({ origin: A, onDenied: boom }))
      .use((req, res, next) => (req.headers.refuse ? res.sendStatus(401) : next()))
      .get("/reset/:token", reply())
      .get("/fail/:token", boom)
      .get("/users/:id/file/:token.json", reply())
      .get(name === "Express 4" ? "/any/:token(*)" : "/any/*token", reply())
      .use("/api", express.Router().get("/invite/:Token", reply()))
      .use("/team/:token", express.Router().get("/list", reply()))
      .use("/app", express().get("/:token", reply()));
    const server = await listen(app);
    return (path, request = {}) => recordOf(server, { path, ...request });
  }

  const PREFLIGHT = { origin: A, "access-control-request-method": "PUT" };
  test.each([
    ["/reset/s3cret?a=1", {}, 200, "/reset/REDACTED?a=1"],
    ["/reset/e", {}, 200, "/reset/REDACTED"],
    ["/reset/a%2Fb%20c", {}, 200, "/reset/REDACTED"],
    ["/fail/s3cret", {}, 500, "/fail/REDACTED"],
    ["/reset/s3cret", { method: "POST" }, 404, "/reset/REDACTED"],
    ["/reset/s3cret%41%zz", {}, 400, "/reset/REDACTED"],
    ["/reset/s3cret", { method: "OPTIONS", headers: PREFLIGHT }, 204, "/reset/REDACTED"],
    ["/api/invite/s3cret", { headers: { refuse: "yes" } }, 401, "/api/invite/REDACTED"],
    ["/users/7/file/s3cret.json", {}, 200, "/users/7/file/REDACTED"],
    ["/any/s3/cret", {}, 200, "/any/REDACTED/REDACTED"],
    ["/app/s3cret", {}, 200, "/app/REDACTED"],
    ["/other/path", {}, 404, "/other/path"],
  ])("%s with %o is a %i, logged as %s", async (path, request, status, url) => {
    expect(await (await start())(path, request)).toMatchObject({ status, url });
  });

  test("in a mount's path is hidden in the route too", async () => {
    const expected = { url: "/team/REDACTED/list", route: "/team/REDACTED/list" };
    expect(await (await start(true))("/team/s3cret/list")).toMatchObject(expected);
  });

  test("is hidden in a warning", async () => {
    const warnings = reports("detail");
    await (await start())("/reset/s3cret?a=1", { headers: { origin: "https://b.test" } });
    await eventually(() =>
      expect(warnings).toEqual([expect.stringMatching(/^GET \/reset\/REDACTED: /)]),
    );
  });
});
