// Set-ups that would not do what they seem to say.

import { cors } from "http-filters";
import { expect, test } from "vitest";
import { expressHosts, hosts, listen, onHosts, reply, serve } from "../../support/hosts.js";
import { A, B, check, reports } from "../../support/table.js";

const ALLOW = "access-control-allow-origin";
const IGNORED = expect.stringMatching(/an earlier cors has already.*cors\(\(req\) =>/);

onHosts((start) => {
  test("a strict cors under an open one is obeyed, and reports its denials", async () => {
    const [reported, denials] = [reports(), []];
    const strict = cors({ origin: A, onDenied: ({ origin }) => denials.push(origin) });
    const server = await start(cors({ origin: "*", maxAge: 5 }), strict, reply());
    check(await server.get({ origin: A }), { [ALLOW]: A, vary: "Origin" });
    for (const headers of [{ origin: B }, {}])
      check(await server.get(headers), { [ALLOW]: undefined, vary: "Origin" });
    expect([reported, denials]).toEqual([[], [B]]);
  });

  test.each([
    { origin: "*" },
    { origin: A, credentials: true },
    { origin: A, exposedHeaders: "ETag" },
    { origin: A, exposeTiming: true },
    { origin: A, methods: "GET" },
  ])("%o under one that lists an origin gets a warning", async (options) => {
    const reported = reports();
    const server = await start(cors({ origin: A }), cors(options), reply());
    check(await server.get({ origin: A }), { [ALLOW]: A });
    expect(reported).toEqual([IGNORED]);
  });

  test("a later cors that only rejects gets no warning", async () => {
    const reported = reports();
    const rejecting = cors({ origin: A, rejectDisallowed: true });
    const server = await start(cors({ origin: A }), rejecting, reply());
    check(await server.get({ origin: A }), { [ALLOW]: A });
    check(await server.get({ origin: B }), { status: 403 });
    expect(reported).toEqual([]);
  });

  test.each([[[]], [new Set()], [""], [null], [undefined]])(
    "a tenant whose origins are %o has a site that grants nothing",
    async (origin) => {
      const server = await start(
        cors(async () => ({ origin, credentials: true })),
        reply(),
      );
      for (const headers of [{}, { origin: A }])
        check(await server.get(headers), { body: "hello", [ALLOW]: undefined, vary: "Origin" });
    },
  );

  test.each([[{ secret: "s3cret" }], [[]], [A], [1]])(
    "an origin function that gives %o is told that only true allows",
    async (answer) => {
      const [reported, denials] = [reports(), []];
      const onDenied = ({ message }) => denials.push(message);
      const server = await start(cors({ origin: async () => answer, onDenied }), reply());
      for (const _ of [1, 2]) check(await server.get({ origin: A }), { [ALLOW]: undefined });
      const SAYS = expect.stringContaining("only true allows");
      expect([reported, denials]).toEqual([[SAYS], [SAYS, SAYS]]);
      expect(String([reported, denials])).not.toContain("s3cret");
    },
  );
});

const post = (server, origin, host) =>
  server.send({ method: "POST", headers: { origin, "x-forwarded-host": host } });
const rejecting = cors({ origin: A, rejectDisallowed: true });

onHosts((_start, { express }) => {
  test.each([
    [true, "http://shop.test", "shop.test", 200],
    ["loopback", "http://shop.test:8080", "Shop.test:8080, proxy", 200],
    [true, B, "shop.test", 403],
    [false, "http://shop.test", "shop.test", 403],
  ])("with trust proxy %s, a POST from %s to %s gets %i", async (trust, origin, host, status) => {
    const server = await listen(express().set("trust proxy", trust).use(rejecting, reply()));
    check(await post(server, origin, host), { status });
  });
}, expressHosts);

test("Connect has no trusted proxies, so X-Forwarded-Host proves nothing there", async () => {
  const server = await serve(hosts[3], rejecting, reply());
  check(await post(server, "http://shop.test", "shop.test"), { status: 403 });
});
