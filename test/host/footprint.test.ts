// What the library leaves on `req` and `res`, and what it shows to the middleware around it.

import { once } from "node:events";
import { connect } from "node:net";
import { PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import compression from "compression";
import { conditional, cookieAllowlist, cors, filter, timing } from "http-filters";
import { createMocks } from "node-mocks-http";
import onHeaders from "on-headers";
import { expect, test } from "vitest";
import { boom, hosts, http1Hosts, onHosts, reply, serve } from "../support/hosts.js";
import { holding } from "../support/stack.js";
import { check, eventually, gate, reports, table, thrownBy } from "../support/table.js";

const doing = (act) => (req, res, next) => next(void act(req, res));
const telling = (look) => (req, res) => res.end(JSON.stringify(look(req, res)));
const allowlist = cookieAllowlist({ allow: "ok" });
const faulty = cookieAllowlist({ allow: boom });
const COOKIE = { "Set-Cookie": "a=1" };
const bare = hosts.find(({ name }) => name === "node:http");

table(
  [
    [
      "any number of filters add one close listener, and one drain of their own",
      {
        use: [
          doing((req, res) => Object.assign(req, { before: res.listenerCount("close") })),
          holding(),
          holding(),
        ],
        handler: telling((req, res) => [
          res.listenerCount("close") - req.before,
          res.eventNames().filter((name) => typeof name === "symbol").length,
        ]),
      },
      { body: "[1,0]" },
    ],
    [
      "a bad status message throws at once, though the head is held",
      {
        use: holding(),
        handler: (_req, res) => res.end(thrownBy(() => res.writeHead(200, "a\nb")).code),
      },
      { body: "ERR_INVALID_CHAR" },
    ],
    [
      "a status message that is changed after writeHead is not sent",
      {
        use: holding(),
        handler: (_req, res) =>
          Object.assign(res.writeHead(200, "First"), { statusMessage: "Late" }).end(),
      },
      { message: "First" },
    ],
    [
      "a line break in an early hint throws",
      {
        use: allowlist,
        handler: telling(
          (_req, res) =>
            thrownBy(() =>
              res.writeEarlyHints({ link: "</a>; rel=a", a: "1\r\nSet-Cookie: bad=1" }),
            )?.code,
        ),
      },
      { body: '"ERR_INVALID_CHAR"' },
    ],
    [
      "a 206 that is encoded already keeps its coding beside compression",
      {
        use: [compression(), conditional()],
        handler: reply("a", { "Content-Encoding": "gzip" }, 206),
      },
      { status: 206, "content-encoding": "gzip" },
    ],
  ],
  http1Hosts,
);

table(
  [
    [
      "without Express, req gets no route",
      { use: timing({ log() {} }), handler: telling((req) => "route" in req) },
      { body: "false" },
    ],
  ],
  hosts.filter((host) => !host.express),
);

onHosts((start) => {
  test("a wrapper of setHeader sees the headers that filters set", async () => {
    const names = [];
    const watching = doing((_req, res) => {
      const { setHeader } = res;
      res.setHeader = (name, value) => names.push(name) && setHeader.call(res, name, value);
    });
    await (await start(watching, cors({ origin: "*" }), reply())).get();
    expect(names).toContain("Access-Control-Allow-Origin");
  });

  test("res keeps the methods that it had, and a later wrapper's", async () => {
    const kept = gate();
    const server = await start(allowlist, (_req, res) => {
      const write = res.write.bind(res);
      Object.assign(res, { write }).end();
      kept.open([res.write === write, Object.hasOwn(res, "setHeader")]);
    });
    await server.get();
    expect(await kept).toEqual([true, false]);
  });

  test("a drain listener from before a filter can still be removed", async () => {
    const heard = [];
    const listener = () => heard.push(1);
    const listening = doing((_req, res) => res.on("drain", listener));
    const server = await start(listening, holding(), (_req, res) =>
      res.end(String(res.off("drain", listener).emit("drain"))),
    );
    check(await server.get(), { body: "true" });
    expect(heard).toEqual([]);
  });

  test("a second end does not reach the filters", async () => {
    const logged = gate();
    const server = await start(timing({ log: logged.open }), (_req, res) =>
      res.end("a").end("b", () => {}),
    );
    reports();
    check(await server.get(), { body: "a" });
    expect((await logged).bytes).toBe(1);
  });

  test("earlier middleware gets one end, even when a final rule fails", async () => {
    reports();
    let ends = 0;
    const counting = doing((_req, res) => {
      const { end } = res;
      res.end = (...args) => ++ends && end.apply(res, args);
    });
    check(await (await start(counting, faulty, reply("a", COOKIE))).get(), { status: 500 });
    expect(ends).toBe(1);
  });

  test("a reply in place of a finished response makes the handler's calls harmless, once", async () => {
    const seen = [];
    const replacing = filter(async (_req, next) => (await next()) && { status: 403 });
    const server = await start(replacing, async (req, res) => {
      if (req.headers.finish) res.end("a");
      else res.write("a");
      await sleep(5);
      seen.push([thrownBy(() => res.setHeader("A", "1")), res.listenerCount("unpipe")]);
    });
    for (const headers of [{ finish: "yes" }, {}])
      check(await server.get(headers), { status: 403 });
    await eventually(() => expect(seen).toEqual(Array(2).fill([undefined, 1])));
  });

  test("a log that is mounted after the client has left is still called", async () => {
    const [entered, logged] = [gate(), gate()];
    const waiting = (_req, res, next) => entered.open(res.once("close", () => setImmediate(next)));
    const client = (
      await start(timing({ log() {} }), waiting, timing({ log: logged.open }), () => {})
    ).open();
    await entered;
    client.leave();
    expect(await logged).toMatchObject({ aborted: true });
  });

  test("an upstream's event stream outlives a 304, though it has a tag", async () => {
    const [feed, closed] = [Object.assign(new PassThrough(), { headers: { etag: '"a"' } }), gate()];
    const server = await start(conditional(), (_req, res) => {
      feed.pipe(
        res.on("close", closed.open).writeHead(200, { "Content-Type": "text/event-stream" }),
      );
    });
    check(await server.get({ "if-none-match": "*" }), { status: 304 });
    await closed;
    await sleep(5);
    expect(feed.destroyed).toBe(false);
  });
});

test("once the hook has worked on a server, cookies are checked only in the final head", async () => {
  const [drops, methods] = [[], new Set()];
  const removing = doing((_req, res) => onHeaders(res, () => res.removeHeader("Set-Cookie")));
  const checking = cookieAllowlist({ allow: [], onDrop: ({ req }) => drops.push(req.url) });
  const noting = doing((_req, res) => methods.add(res.addTrailers));
  const server = await serve(bare, removing, checking, noting, reply("", COOKIE));
  for (const path of ["/first", "/second"]) await server.get({}, path);
  expect(drops).toEqual(["/first"]);
  // Nor does each response get wrappers of its own.
  expect(methods.size).toBe(1);
});

test("no byte of the body follows the 500 of a final rule, whoever writes it", async () => {
  reports();
  const rewriting = doing((_req, res) => {
    const { end } = res;
    res.end = () => end.call(res, "secret");
  });
  const server = await serve(bare, rewriting, faulty, reply("a", COOKIE));
  const socket = connect(server.port, "127.0.0.1");
  await once(socket, "connect");
  socket.write("GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n");
  expect(await text(socket)).toMatch(/^HTTP\/1.1 500 .*\r\n\r\n$/s);
});

test("on a mock, a final rule's 500 has no body, and the header methods stay the mock's", () => {
  reports();
  const { req, res } = createMocks();
  const { getHeaderNames } = res;
  faulty(req, res, () => res.setHeader("Set-Cookie", "a=1").end("secret"));
  expect([res.statusCode, res._getData(), res.getHeaderNames]).toEqual([500, "", getHeaderNames]);
});
