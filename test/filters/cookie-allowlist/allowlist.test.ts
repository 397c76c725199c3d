import { cookieAllowlist, cors } from "http-filters";
import { describe, expect, test } from "vitest";
import { boom, onHosts, reply } from "../../support/hosts.js";
import { A, check, refuses, reports, table, thrownBy } from "../../support/table.js";

const row = (name, options, given, cookies) => [
  name,
  {
    use: cookieAllowlist({ allow: "ok", ...options }),
    handler: reply("", { "Set-Cookie": given }),
  },
  { cookies },
];
const ODD = "ok=1; Expires=Wed, 21 Oct 2037 07:28:00 GMT; Partitioned; X-New=1";

describe("names", () => {
  table([
    row(
      "order is kept",
      { allow: ["b", "a"] },
      ["a=1", "x=1", "b=1", "a=2"],
      ["a=1", "b=1", "a=2"],
    ),
    row("case counts", {}, ["OK=1", "ok2=1", "ok=1"], ["ok=1"]),
    row(
      "wildcards",
      { allow: "PLAY_*, *.sig, a*b*a" },
      ["PLAY_=1", "xPLAY_=1", "x.sig=1", "xxsig=1", "aba=1", "aa=1"],
      ["PLAY_=1", "x.sig=1", "aba=1"],
    ),
    row("a global RegExp", { allow: [/^a/g] }, ["a=1", "ab=1", "b=1"], ["a=1", "ab=1"]),
    row(
      "a predicate",
      { allow: (name, req) => name === req.method },
      ["GET=1", "PUT=1"],
      ["GET=1"],
    ),
    row("an empty list", { allow: [] }, "ok=1", []),
    row("without attributes, an allowed header is sent byte for byte", {}, ODD, [ODD]),
    row("a header is never split at commas", {}, ["ok=1, bad=2", "bad=1, ok=2"], ["ok=1, bad=2"]),
    row("a cookie with no name is removed", { allow: "*" }, ["=ok=1", "ok", "ok; a=1"], []),
    row("only blanks are trimmed", {}, ["ok \t=1", "ok\u00a0=1"], ["ok \t=1"]),
    row("reportOnly", { reportOnly: true, onDrop() {} }, ["bad=1", "ok=1"], ["bad=1", "ok=1"]),
  ]);
});

describe("allowDeletion", () => {
  const deletions = [
    "x=; Max-Age=0",
    "x=gone; max-age=-1",
    "x=; Expires=Thu, 01 Jan 1970 00:00:00 GMT",
    "x=; expires=Thu, 01-Jan-70 00:00:01 GMT",
  ];
  const disguises = [
    "x=1",
    "=x; Max-Age=0",
    "x=1; Max-Age=0; Max-Age=60",
    "x=1; Max-Age=60; Expires=Thu, 01 Jan 1970 00:00:00 GMT",
    "x=1; Expires=1",
    "x=1; Expires=Thu, 01-Jan-60 00:00:00 GMT",
    "x=1; Expires=Mon, 31 Feb 1999 00:00:00 GMT",
  ];
  table([
    row("off", {}, deletions, []),
    row("on", { allowDeletion: true }, [...deletions, ...disguises], deletions),
  ]);
});

describe("attributes", () => {
  const forced = (name, attributes, given, sent) =>
    row(name, { allow: "*", attributes }, given, [sent]);
  table([
    forced(
      "added",
      { secure: true, httpOnly: true, sameSite: "lax" },
      "a=1; X-New=1;",
      "a=1; X-New=1; HttpOnly; SameSite=Lax; Secure",
    ),
    forced("there already", { secure: true, path: "/" }, "a=1;secure;path=/", "a=1;secure;path=/"),
    forced(
      "every repeat is replaced",
      { sameSite: "strict" },
      "a=1; SameSite=None; samesite=Lax",
      "a=1; SameSite=Strict",
    ),
    forced("removed", { secure: false, domain: "" }, "a=1; Secure; Domain=x.test", "a=1"),
    forced(
      "functions of the old value",
      {
        domain: (old) => old?.replace("internal", "example.com"),
        path: (old) => `/app${old ?? ""}`,
      },
      "a=1; Domain=api.internal; Path=/x",
      "a=1; Domain=api.example.com; Path=/app/x",
    ),
    forced(
      "__Host-",
      { domain: "example.com", path: "/x", secure: false },
      "__host-a=1; Domain=b.test",
      "__host-a=1; Path=/; Secure",
    ),
    forced("__Http-", { httpOnly: false }, "__Http-a=1", "__Http-a=1; HttpOnly; Secure"),
    forced("SameSite=None", { sameSite: "none" }, "a=1", "a=1; SameSite=None; Secure"),
    forced(
      "Partitioned",
      { secure: false },
      "a=1; Secure; Partitioned",
      "a=1; Secure; Partitioned",
    ),
  ]);
});

describe("the request", () => {
  const handler = (req, res) => {
    const raw = req.rawHeaders.filter((_, at) => /^cookie$/i.test(req.rawHeaders[at - 1]));
    res.end(`${req.headers.cookie}|${raw}`);
  };
  const sent = (request, cookie) => ({
    use: cookieAllowlist({ allow: "ok", request }),
    handler,
    headers: { cookie },
  });
  table([
    ["untouched by default", sent(undefined, "ok=1;bad=2"), { body: "ok=1;bad=2|ok=1;bad=2" }],
    [
      "the same list",
      sent(true, 'bad=2; ok="%zz"; ok; =ok=1;; ok=3'),
      { body: 'ok="%zz"; ok=3|ok="%zz"; ok=3' },
    ],
    ["its own list", sent(["bad"], "ok=1; bad=2"), { body: "bad=2|bad=2" }],
    ["nothing left", sent(true, "bad=2"), { body: "undefined|" }],
    ["a predicate that throws", sent(boom, "bad=2"), { status: 500, body: "error: boom" }],
  ]);
});

onHosts((start) => {
  test("a cookie set after writeHead threw is removed", async () => {
    const server = await start(cookieAllowlist({ allow: "ok" }), (_req, res) => {
      const error = thrownBy(() => res.writeHead(99));
      res.setHeader("Set-Cookie", ["bad=1", "ok=1"]);
      throw error;
    });
    check(await server.get(), { status: 500, cookies: ["ok=1"] });
  });

  test("a cookie passed to writeHead by an earlier wrapper is removed", async () => {
    const wrapper = (_req, res, next) => {
      const { writeHead } = res;
      res.writeHead = (status) => writeHead.call(res, status, { "Set-Cookie": ["bad=1", "ok=1"] });
      next();
    };
    const server = await start(wrapper, cookieAllowlist({ allow: "ok" }), (_req, res) => res.end());
    check(await server.get(), { cookies: ["ok=1"] });
  });

  test("early hints and trailers are filtered", async () => {
    const server = await start(cookieAllowlist({ allow: "ok" }), (_req, res) => {
      res.writeEarlyHints({ link: "</a.css>; rel=preload", "Set-Cookie": ["bad=1", "ok=1"] });
      res.write("a");
      res.addTrailers({ "set-cookie": ["ok=2", "bad=2"], "X-Sum": "1" });
      res.end();
    });
    const { hints, trailers } = await server.get();
    expect(hints).toEqual([{ link: ["</a.css>; rel=preload"], "set-cookie": ["ok=1"] }]);
    expect(trailers).toEqual({ "set-cookie": ["ok=2"], "x-sum": ["1"] });
  });

  test("a cookie in an early hint is rewritten once", async () => {
    const allowlist = cookieAllowlist({ allow: "ok", attributes: { path: (old) => `/app${old}` } });
    const server = await start(allowlist, (_req, res) => {
      res.writeEarlyHints({ link: "</a.css>; rel=preload", "Set-Cookie": "ok=1; Path=/" });
      res.end();
    });
    expect((await server.get()).hints[0]["set-cookie"]).toEqual(["ok=1; Path=/app/"]);
  });

  test("mounted twice, it reports and rewrites once, without values", async () => {
    const drops = [];
    const allowlist = cookieAllowlist({
      allow: "ok",
      request: true,
      attributes: { path: (old) => `/app${old}` },
      onDrop: (drop) => drops.push(drop),
    });
    const server = await start(
      allowlist,
      allowlist,
      reply("", { "Set-Cookie": ["ok=1; Path=/", "out=secret"] }),
    );
    check(await server.get({ cookie: "in=secret" }), { cookies: ["ok=1; Path=/app/"] });
    expect(drops).toEqual([
      { name: "in", direction: "request", req: expect.anything() },
      { name: "out", direction: "response", req: expect.anything() },
    ]);
  });

  test("two lists both apply", async () => {
    const handler = reply("", { "Set-Cookie": ["a=1", "b=1", "c=1"] });
    const server = await start(
      cookieAllowlist({ allow: "a,b" }),
      cookieAllowlist({ allow: "b,c" }),
      handler,
    );
    check(await server.get(), { cookies: ["b=1"] });
  });

  test("reportOnly without onDrop warns once for a name", async () => {
    const reported = reports();
    const server = await start(
      cookieAllowlist({ allow: [], reportOnly: true }),
      reply("", { "Set-Cookie": "a=1" }),
    );
    await server.get();
    await server.get();
    expect(reported).toEqual([
      'cookieAllowlist: the response cookie "a" is not allowed. If it is needed, list it. (GET /)',
    ]);
  });

  test.each([
    ["a predicate throws", { allow: boom }],
    ["a predicate is async", { allow: async () => true }],
    [
      "a rewrite adds an attribute",
      { allow: "a", attributes: { path: () => "/; Domain=evil.test" } },
    ],
  ])("the client gets a 500 with no cookie when %s", async (_name, options) => {
    const reported = reports();
    const server = await start(
      cors({ origin: A }),
      cookieAllowlist(options),
      reply("secret", { "Set-Cookie": "a=1" }),
    );
    check(await server.get({ origin: A }), {
      status: 500,
      cookies: [],
      body: "",
      "access-control-allow-origin": A,
    });
    expect(reported).toHaveLength(1);
  });
});

refuses(cookieAllowlist, [
  [undefined, "allow", /List the cookie names/],
  [{ allow: "a=1" }, "allow", /cookie names/],
  [{ allow: [undefined] }, "allow", /cookie names/],
  [{ allow: [], request: "yes" }, "request", /true, false/],
  [{ allow: [], attributes: { httponly: true } }, "attributes.httponly", /"httpOnly"/],
  [{ allow: [], attributes: { sameSite: "loose" } }, "attributes.sameSite", /Strict, Lax, None/],
  [{ allow: [], attributes: { sameSite: true } }, "attributes.sameSite", /Strict, Lax, None/],
  [{ allow: [], attributes: { sameSite: "none", secure: false } }, "attributes.secure", /reject/],
  [{ allow: [], attributes: { domain: "https://a.test" } }, "attributes.domain", /example.com/],
  [{ allow: [], attributes: { path: "app" } }, "attributes.path", /\/app/],
]);

table([
  row(
    "a function that removes an attribute",
    { attributes: { domain: () => undefined } },
    "ok=1; Domain=a.test",
    ["ok=1"],
  ),
  row(
    "a function that keeps an odd value",
    { attributes: { path: (old) => old } },
    "ok=1; Path=a",
    ["ok=1; Path=a"],
  ),
  row(
    "a flag that is there stays as it is",
    { attributes: { httpOnly: true } },
    "ok=1; httponly; Path=/",
    ["ok=1; httponly; Path=/"],
  ),
  [
    "a request with no cookies",
    {
      use: cookieAllowlist({ allow: "ok", request: true }),
      handler: (req, res) => res.end(`${req.headers.cookie}`),
    },
    { body: "undefined" },
  ],
  [
    "a request whose cookies all pass is left as it was sent",
    {
      use: cookieAllowlist({ allow: "a,b", request: true }),
      handler: (req, res) => res.end(req.headers.cookie),
      headers: { cookie: "a=1;b=2" },
    },
    { body: "a=1;b=2" },
  ],
]);

onHosts((start) => {
  test("a predicate that throws for a trailer is reported, and the cookie is withheld", async () => {
    const reported = reports();
    const server = await start(cookieAllowlist({ allow: boom }), (_req, res) => {
      res.write("a");
      res.addTrailers({ "Set-Cookie": "a=1", "X-Sum": "1" });
      res.end();
    });
    expect((await server.get()).trailers).toEqual({ "x-sum": ["1"] });
    expect(reported).toEqual(["cookieAllowlist: boom"]);
  });
});
