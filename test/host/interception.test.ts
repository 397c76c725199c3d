import { once } from "node:events";
import {
  beforeHeaders,
  cacheControl,
  conditional,
  cookieAllowlist,
  cors,
  timing,
} from "http-filters";
import { describe, expect, test } from "vitest";
import { boom, http1Hosts, onHosts, reply } from "../support/hosts.js";
import { A, check, eventually, gate, reports, table, thrownBy } from "../support/table.js";

const listener = (edit) => (_req, res, next) => {
  beforeHeaders(res, edit);
  next();
};
const echo = listener((headers) => headers.set("X-Seen", headers.get("x-a") ?? "nothing"));
const head =
  (...args) =>
  (_req, res) => {
    res.setHeader("X-First", "1");
    res.writeHead(...args).end("hello");
  };
const everything = () => [
  timing({ log: false }),
  cookieAllowlist({ allow: "a, b" }),
  cors({ origin: A }),
  cacheControl({ maxAge: "1y" }),
  conditional(),
];
const SEEN = { "x-a": "1", "x-seen": "1", body: "hello" };
const TWO = { cookies: ["a=1", "b=2"] };

describe("every way of setting a header", () => {
  const set = (action) => (_req, res) => {
    action(res);
    res.end("hello");
  };
  table([
    ["an object", { use: echo, handler: head(200, { "X-A": "1" }) }, SEEN],
    ["after undefined", { use: echo, handler: head(200, undefined, { "X-A": "1" }) }, SEEN],
    ["after null", { use: echo, handler: head(200, null, { "X-A": "1" }) }, SEEN],
    ["before undefined", { use: echo, handler: head(200, { "X-A": "1" }, undefined) }, SEEN],
    ["after a message", { use: echo, handler: head(200, "Fine", ["X-A", "1"]) }, SEEN],
    ["setHeader", { use: echo, handler: set((res) => res.setHeader("X-A", 1)) }, SEEN],
    ["appendHeader", { use: echo, handler: set((res) => res.appendHeader("X-A", "1")) }, SEEN],
    [
      "repeated pairs",
      {
        use: echo,
        handler: head(200, [
          ["Set-Cookie", "a=1"],
          ["Set-Cookie", "b=2"],
        ]),
      },
      TWO,
    ],
    [
      "a flat array",
      { use: echo, handler: head(200, ["Set-Cookie", "a=1", "set-cookie", "b=2"]) },
      TWO,
    ],
    [
      "names that differ in case",
      { use: echo, handler: head(200, { "Set-Cookie": "a=1", "set-cookie": "b=2" }) },
      TWO,
    ],
    [
      "writeHead over setHeader",
      { use: echo, handler: head(200, ["X-First", "2"]) },
      { "x-first": "2" },
    ],
    ["an odd array", { use: echo, handler: head(200, ["X-A"]) }, { status: 500, body: /pairs/ }],
    [
      "a line break",
      { use: echo, handler: head(200, { "X-A": "1", "X-B": "1\r\nX-C: 1" }) },
      { status: 500, "x-a": undefined, "x-c": undefined },
    ],
  ]);
  table(
    [
      [
        "setHeaders",
        { use: echo, handler: set((res) => res.setHeaders(new Map([["X-A", "1"]]))) },
        SEEN,
      ],
      [
        "writeHeader, where Node still has it",
        {
          use: echo,
          handler: set((res) => (res.writeHeader ?? res.writeHead).call(res, 200, { "X-A": "1" })),
        },
        SEEN,
      ],
      ["a status message", { use: everything(), handler: head(200, "Fine") }, { message: "Fine" }],
      [
        "a message for a status that was replaced",
        { use: conditional(), handler: head(200, "Fine"), headers: { "if-none-match": "*" } },
        { status: 304, message: "Not Modified" },
      ],
      [
        "a head that Node refuses leaves no lifetime or tag on the error",
        {
          use: everything(),
          handler: (_req, res) => {
            res.setHeader("Trailer", "X-Sum").setHeader("Content-Length", 5);
            const error = thrownBy(() => res.end("hello"));
            res.removeHeader("Trailer");
            res.removeHeader("Content-Length");
            throw error;
          },
          headers: { origin: A },
        },
        {
          status: 500,
          "cache-control": undefined,
          expires: undefined,
          etag: undefined,
          "access-control-allow-origin": A,
        },
      ],
    ],
    http1Hosts,
  );
});

onHosts((start) => {
  test("listeners run once each, in reverse", async () => {
    const mark = (text) => listener((headers) => headers.append("X-Order", text));
    const server = await start(mark("a"), mark("b"), mark("c"), reply());
    check(await server.get(), { "x-order": "c, b, a" });
  });

  test("the response is wrapped once for any number of filters", async () => {
    const seen = new Set();
    const probe = (_req, res, next) => {
      seen.add(res.writeHead).add(res.write).add(res.end);
      next();
    };
    const server = await start(...everything().flatMap((each) => [each, probe]), reply());
    await server.get();
    expect(seen.size).toBe(3);
  });

  test("a caller's arrays are never changed", async () => {
    const lines = Object.freeze(["a=1", "bad=1"]);
    const more = listener((headers) => headers.append("Set-Cookie", "b=2"));
    const viaHead = await start(
      ...everything(),
      more,
      head(200, Object.freeze(["Set-Cookie", lines])),
    );
    const viaSet = await start(...everything(), more, reply("", { "Set-Cookie": lines }));
    check(await viaHead.get(), TWO);
    check(await viaSet.get(), TWO);
  });

  test("a held head looks sent to the handler", async () => {
    const facts = [];
    const server = await start(conditional(), (_req, res) => {
      res.writeHead(200);
      res.statusCode = 500;
      facts.push(res.headersSent, thrownBy(() => res.setHeader("X-Late", "1"))?.code);
      facts.push(thrownBy(() => res.writeHead(201))?.code);
      res.end("hello");
    });
    check(await server.get(), { etag: /^"/, "x-late": undefined });
    const refused = expect.stringMatching(/HEADERS_SENT/);
    expect(facts).toEqual([true, refused, refused]);
  });

  test("flushHeaders, encodings and callbacks work", async () => {
    const go = gate();
    const called = [];
    const server = await start(...everything(), async (_req, res) => {
      res.writeHead(200).flushHeaders();
      await go;
      await new Promise((resolve) => res.write("6869", "hex", resolve));
      res.write(new Uint8Array([33]), () => called.push("write"));
      res.end(() => called.push("end"));
    });
    const { stream } = await server.open().head;
    go.open();
    expect(Buffer.concat(await stream.toArray()).toString()).toBe("hi!");
    await eventually(() => expect(called).toEqual(["write", "end"]));
  });

  test("backpressure reaches the handler", async () => {
    const full = gate();
    const server = await start(...everything(), async (_req, res) => {
      let written = 1;
      while (res.write(Buffer.alloc(4096))) written++;
      full.open(written * 4096);
      await once(res, "drain");
      res.end();
    });
    expect((await server.get()).bytes.length).toBe(await full);
  });

  test.each([
    ["throws", boom],
    ["rejects", async () => boom()],
  ])("a listener that %s gives a clean 500 that CORS clients can read", async (_name, edit) => {
    const reported = reports();
    const handler = reply("secret", { "Set-Cookie": "a=1", "X-Secret": "1" });
    const server = await start(...everything(), listener(edit), handler);
    check(await server.get({ origin: A }), {
      status: 500,
      body: "Internal Server Error",
      cookies: [],
      "x-secret": undefined,
      etag: undefined,
      "cache-control": "no-store",
      "access-control-allow-origin": A,
    });
    expect(reported).toContain("beforeHeaders: boom");
  });

  test("earlier middleware may send the last chunk through res.write", async () => {
    const rerouting = (_req, res, next) => {
      const { end } = res;
      res.end = (chunk) => {
        res.write(chunk);
        return end.call(res);
      };
      next();
    };
    check(await (await start(rerouting, ...everything(), reply())).get(), { body: "hello" });
  });

  test("a filter mounted after the headers went out changes nothing", async () => {
    const early = (_req, res, next) => {
      res.write("a");
      next();
    };
    const server = await start(early, cors({ origin: "*" }), (_req, res) => res.end("b"));
    check(await server.get(), { body: "ab", "access-control-allow-origin": undefined });
  });
});
