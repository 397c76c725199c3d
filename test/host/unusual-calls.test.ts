// Ways of using `res` that are rare, and must still work as they do without us.

import { once } from "node:events";
import { Agent, createServer, ServerResponse } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import compression from "compression";
import cookieSession from "cookie-session";
import {
  beforeHeaders,
  cacheControl,
  conditional,
  cookieAllowlist,
  filter,
  filters,
  ranges,
  responseHeaders,
  timing,
  when,
} from "http-filters";
import { createMocks } from "node-mocks-http";
import { expect, onTestFinished, test, vi } from "vitest";
import { send } from "../support/client.js";
import { boom, http1Hosts, listen, onHosts, reply } from "../support/hosts.js";
import { holding } from "../support/stack.js";
import { counting } from "../support/streams.js";
import { check, eventually, gate, reports, table, thrownBy } from "../support/table.js";

const quiet = () => timing({ log: false });
const timeout = filter((_req, next) => Promise.race([sleep(5, { status: 503 }), next()]));
const called = (call) => new Promise((resolve) => call((error) => resolve(error?.code ?? "done")));

onHosts((start) => {
  test("every callback is called after a filter has answered", async () => {
    const outcomes = gate();
    const server = await start(timeout, async (_req, res) => {
      const { writeHead } = res;
      await sleep(20);
      writeHead.call(res, 200);
      const write = () => called((done) => res.write("a", done));
      const end = () => called((done) => res.end(done));
      outcomes.open([await write(), await end(), await write(), await end()]);
    });
    check(await server.get(), { status: 503, body: "" });
    expect(await outcomes).toEqual(["done", "done", "done", "done"]);
  });

  test("a write's callback is called after a final rule has failed, which is reported once", async () => {
    const reported = reports();
    const outcomes = gate();
    const server = await start(cookieAllowlist({ allow: boom }), (_req, res) => {
      res.setHeader("Set-Cookie", "a=1");
      outcomes.open(called((done) => res.write("secret", done)));
    });
    check(await server.get(), { status: 500, body: "" });
    expect([await outcomes, reported]).toEqual(["done", ["cookieAllowlist: boom"]]);
  });

  test("a write's callback is called where earlier middleware writes the body itself", async () => {
    reports();
    const outcomes = gate();
    const writing = (_req, res, next) => {
      const { write, end } = res;
      res.end = () => {
        outcomes.open(called((done) => write.call(res, "secret", done)));
        return end.call(res);
      };
      next();
    };
    const server = await start(
      writing,
      cookieAllowlist({ allow: boom }),
      reply("a", { "Set-Cookie": "a=1" }),
    );
    const { status } = await server.open().head;
    expect([status, await outcomes]).toEqual([500, "done"]);
  });

  test("null is refused as a chunk, with Node's code", async () => {
    const server = await start(quiet(), (_req, res) =>
      res.end(thrownBy(() => res.write(null)).code),
    );
    check(await server.get(), { body: "ERR_STREAM_NULL_VALUES" });
  });

  test("flushHeaders after the end does nothing", async () => {
    const server = await start(quiet(), (_req, res) => res.end("a").flushHeaders());
    check(await server.get(), { body: "a" });
  });

  test("a writeHead that fails leaves the headers as they were", async () => {
    const server = await start(quiet(), (_req, res) => {
      res.setHeader("X-A", "old");
      thrownBy(() => res.writeHead(200, { "X-A": "new", "X-B": "new", "X-C": "a\nb" }));
      res.end();
    });
    check(await server.get(), { "x-a": "old", "x-b": undefined });
  });

  test("a filter that is reached after the head has gone leaves the response alone", async () => {
    const reported = reports();
    const begin = (_req, res, next) => next(void res.write("a"));
    const known = { validators: () => ({ etag: "v1" }), requirePrecondition: true };
    const finish = (_req, res, next) => next(void setTimeout(() => res.end("b"), 5));
    for (const [last, method] of [
      [ranges(), "GET"],
      [conditional(known), "GET"],
      [conditional(known), "PUT"],
    ]) {
      const server = await start(begin, finish, last, () => {});
      check(await server.send({ method }), { body: "ab", etag: undefined });
    }
    expect(reported).toEqual([]);
  });
});

onHosts((start) => {
  test("an end that throws after the head may be called again", async () => {
    const server = await start(quiet(), (_req, res) => {
      res.strictContentLength = true;
      res.setHeader("Content-Length", 2).write("a");
      const codes = [() => res.write("bc"), () => res.end("bc")].map((call) => thrownBy(call).code);
      res.end(codes.every((code) => code === "ERR_HTTP_CONTENT_LENGTH_MISMATCH") ? "b" : "?");
    });
    check(await server.get(), { body: "ab" });
  });

  test("end may be called again after a later writeHead wrapper has thrown", async () => {
    const server = await start(quiet(), (_req, res) => {
      const { writeHead } = res;
      res.writeHead = (...args) => {
        res.writeHead = writeHead;
        boom(writeHead.apply(res, args));
      };
      res.end(thrownBy(() => res.end("first")).message);
    });
    check(await server.get(), { body: "boom" });
  });

  test("a head that Node refuses leaves no policy of ours on the error, and keeps the handler's", async () => {
    for (const own of [undefined, "no-store"]) {
      const policy = cacheControl({
        expires: new Date("2040"),
        maxAge: own && 5,
        cdn: "max-age=5",
      });
      const server = await start(policy, (_req, res) => {
        res.setHeader("Trailer", "X-Sum").setHeader("Content-Length", 5);
        const error = thrownBy(() => res.end("hello"));
        for (const name of ["Trailer", "Content-Length", "Expires"]) res.removeHeader(name);
        if (own) res.setHeader("Cache-Control", own);
        throw error;
      });
      check(await server.get(), {
        status: 500,
        "cache-control": own,
        "cdn-cache-control": undefined,
      });
    }
  });

  test("trailers may be pairs, and hints that are no object get Node's error", async () => {
    const server = await start(cookieAllowlist({ allow: "ok" }), (_req, res) => {
      res.write(thrownBy(() => res.writeEarlyHints(null)).code);
      res.addTrailers([
        ["Set-Cookie", "bad=1"],
        ["X-Sum", "1"],
      ]);
      res.end();
    });
    const { body, trailers } = await server.get();
    expect([body, trailers]).toEqual(["ERR_INVALID_ARG_TYPE", { "x-sum": ["1"] }]);
  });

  test("once a held response is out, the handler can close the connection", async () => {
    const closed = gate();
    const server = await start(holding(), async (req, res) => {
      await once(res.end("a"), "close");
      closed.open(req.socket.destroy().destroyed);
    });
    const agent = new Agent({ keepAlive: true });
    onTestFinished(() => agent.destroy());
    check(await server.send({ agent }), { body: "a" });
    expect(await closed).toBe(true);
  });

  test("a rule that fails again on a late cookie is reported once", async () => {
    const reported = reports();
    const server = await start(
      cookieSession({ signed: false }),
      cookieAllowlist({ allow: boom }),
      (req, res) => {
        req.session.user = "a";
        reply("a", { "Set-Cookie": "a=1" })(req, res);
      },
    );
    check(await server.get(), { status: 500, cookies: [] });
    expect(reported).toEqual(["cookieAllowlist: boom"]);
  });

  test("middleware between two filters may answer without the later one, with no warning", async () => {
    const reported = reports();
    const answering = (_req, res, next) => {
      const { writeHead, end } = res;
      res.end = (...args) => end.apply(res, args);
      next(void setImmediate(() => writeHead.call(res, 503)));
    };
    const server = await start(quiet(), answering, quiet(), (_req, res) =>
      setTimeout(() => res.end("a"), 5),
    );
    check(await server.get(), { status: 503, body: "a" });
    expect(reported).toEqual([]);
  });

  test.each([
    ["ended", (res) => res.end("secret")],
    ["begun", (res) => res.write("secret")],
  ])("a timeout answers for a handler that has %s, behind a slower filter", async (_name, act) => {
    const slower = filter(async (_req, next) => void (await sleep(50, await next())));
    for (const list of [[slower], [slower, compression(), quiet()]]) {
      check(await (await start(timeout, ...list, (_req, res) => act(res))).get(), {
        status: 503,
        body: "",
      });
    }
  });
}, http1Hosts);

table([
  [
    "a bad status that is mended",
    {
      use: quiet(),
      handler: (_req, res) => {
        const { code } = thrownBy(() => Object.assign(res, { statusCode: 1000 }).write("a"));
        res.writeHead(200).end(code);
      },
    },
    { body: /INVALID/ },
  ],
  [
    "a held stream that is then collected",
    {
      use: [conditional({ maxBuffer: 1e6 }), holding()],
      handler: (_req, res) => counting(2).pipe(res),
    },
    { etag: /^"/ },
  ],
  [
    "a later wrapper that keeps writeHead to itself",
    {
      use: quiet(),
      handler: (_req, res) => Object.assign(res, { writeHead: () => res }).end("a"),
    },
    { body: "a", "request-time": /\d/ },
  ],
  [
    "a stream whose last chunk is past maxBuffer",
    {
      use: conditional({ maxBuffer: 2 }),
      handler: (_req, res) => res.write("a") && res.end("bc"),
    },
    { body: "abc", etag: undefined },
  ],
  [
    "vary() with no names",
    { handler: (_req, res) => res.end(String(responseHeaders(res).vary().has("vary"))) },
    { body: "false" },
  ],
]);

test("a host that sends early hints through writeInformation has them filtered once", async () => {
  const sent = [];
  class Layered extends ServerResponse {
    writeEarlyHints(hints) {
      this.writeInformation(103, hints);
    }
    writeInformation(_status, fields) {
      sent.push(fields);
    }
  }
  const allowlist = cookieAllowlist({ allow: "ok", attributes: { path: (old) => `/app${old}` } });
  const handler = (res) => {
    res.writeEarlyHints({ "Set-Cookie": "ok=1; Path=/" });
    res.writeInformation(103, { "Set-Cookie": "bad=1" });
    res.end();
  };
  const listener = (req, res) => allowlist(req, res, () => handler(res));
  await (await listen(listener, { ServerResponse: Layered })).get();
  expect(sent).toEqual([{ "Set-Cookie": ["ok=1; Path=/app/"] }, {}]);
});

test("a response that is made by hand for an upgrade is logged when it finishes", async () => {
  const logged = gate();
  const logging = when("/", timing({ log: logged.open }));
  const server = createServer().on("upgrade", (req, socket) => {
    const res = new ServerResponse(req);
    res.assignSocket(socket);
    logging(req, res, () => res.writeHead(403).end(() => socket.end()));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const headers = { connection: "upgrade", upgrade: "websocket" };
  check(await send(server.address(), { path: "http://a.test", headers }), { status: 403 });
  expect(await logged).toMatchObject({ status: 403, aborted: false });
});

test("a mock takes any chunk, and a request with no URL or method", async () => {
  const { req, res } = createMocks();
  Object.assign(req, { url: undefined, originalUrl: undefined, method: undefined });
  const chunks = [];
  Object.assign(res, { req: undefined, write: (chunk) => chunks.push(String(chunk)) });
  const records = [];
  beforeHeaders(res, (headers) => headers.set("X-A", "1"));
  when("/", timing({ log: (record) => records.push(record) }))(req, res, () => {
    for (const chunk of [new Uint16Array([0x6161]), new Uint8Array([98]).buffer, 7, null])
      res.write(chunk);
    res.end();
  });
  expect([chunks, res.getHeader("x-a")]).toEqual([["aa", "b", "7", ""], "1"]);
  await eventually(() => expect(records).toMatchObject([{ method: "", url: "/" }]));
});

test("an error from beyond filters() is thrown to its caller, not passed on again", () => {
  const { req, res } = createMocks();
  const next = vi.fn(boom);
  expect(() => filters((_req, _res, go) => go())(req, res, next)).toThrow("boom");
  expect(next).toHaveBeenCalledTimes(1);
});

test("bad arguments get a clear error", () => {
  const { req, res } = createMocks();
  expect(() => beforeHeaders(res, "a")).toThrow(/needs a function, not "a"/);
  expect(() => responseHeaders(res).contentType("text/plain", "a; b")).toThrow(/not a charset/);
  expect(() => timing({ headers: req.headers, method: "GET" })).toThrow(/Call the factory/);
  expect(() => timing({ serverTiming: 5 })).toThrow(/true, false or a function/);
});
