import fc from "fast-check";
import {
  conditional,
  contentCache,
  cookieAllowlist,
  cors,
  ranges,
  sendRanges,
  timing,
  when,
} from "http-filters";
import { expect, test } from "vitest";
import { onHosts, reply, stream } from "../support/hosts.js";
import { checkCoverage, holds, runsOf, textOf } from "../support/seeded.js";
import { stack } from "../support/stack.js";
import { A, reports } from "../support/table.js";

/** The policy of the test below, decided by the URL parser and not by the library. */
function isListed(origin) {
  if (origin === "file://") return true;
  if (!URL.canParse(origin)) return false;
  const { protocol, hostname, port, host } = new URL(origin);
  if (origin !== `${protocol}//${host}`) return false;
  if (protocol === "http:") return hostname === "localhost";
  if (protocol === "moz-extension:") return port === "";
  return (
    protocol === "https:" &&
    port === "" &&
    (hostname === "a.test" ||
      /^pr-[^.]*-x\.b\.test$/.test(hostname) ||
      /^[^.]+(\.[^.]+)*\.example\.com$/.test(hostname))
  );
}

/** The parts of a 206, as `[start, end, size, bytes]`. */
function partsOf({ headers, bytes }) {
  const numbers = (text) => /bytes (\d+)-(\d+)\/(\d+)/.exec(text).slice(1).map(Number);
  const boundary = /boundary=(.*)/.exec(headers["content-type"])?.[1];
  if (!boundary) return [[...numbers(headers["content-range"]), bytes]];
  const sections = `\r\n${bytes.toString("latin1")}`.split(`\r\n--${boundary}`);
  expect([sections.shift(), sections.pop()]).toEqual(["", "--\r\n"]);
  return sections.map((text) => [
    ...numbers(text),
    Buffer.from(text.slice(text.indexOf("\r\n\r\n") + 4), "latin1"),
  ]);
}

onHosts((start) => {
  const policy = {
    origin:
      "https://a.test, https://*.example.com, http://localhost:*, https://pr-*-x.b.test, moz-extension://*, file://",
  };
  // Another tenant's policy allows everyone, and is compiled first.
  const byTenant = async (req) => ({ "/": policy, "/open": { origin: "*" } })[req.url];

  test.each([
    ["the policy", policy],
    ["its request's policy", byTenant],
  ])("an origin outside %s is never allowed", async (_name, options) => {
    const server = await start(cors(options), reply());
    await server.get({ origin: A }, "/open");
    const noise = fc.oneof(
      fc.constant(""),
      textOf(["evil", ".", "-", "@", "/", ":", "*", "\\", "#", "%2e", "É", ",", ":8080"], 2),
    );
    const host = fc.constantFrom(
      "a.test",
      "example.com",
      "x.example.com",
      "localhost",
      "null",
      "pr-1-x.b.test",
      "pr-1.2-x.b.test",
      "1-x.b.test",
      "",
    );
    const origins = fc
      .tuple(
        fc.constantFrom(
          "https://",
          "http://",
          "HTTPS://",
          "",
          "https://pr-",
          "moz-extension://",
          "chrome-extension://",
          "file://",
        ),
        noise,
        host,
        noise,
      )
      .map((parts) => parts.join(""));
    const verdicts = new Set();
    await holds(
      [origins, fc.constantFrom("GET", "OPTIONS")],
      async (origin, method) => {
        const { headers } = await server.send({
          method,
          headers: { origin, "access-control-request-method": "PUT" },
        });
        const allowed = headers["access-control-allow-origin"];
        verdicts.add(allowed === undefined);
        if (allowed !== undefined) expect([allowed, isListed(origin)]).toEqual([origin, true]);
      },
      runsOf(300),
    );
    checkCoverage(runsOf(300), () => expect(verdicts.size).toBe(2));
  });

  test("no request header causes a 500", async () => {
    const reported = reports();
    const own = { Vary: "Accept-Encoding, Cookie, Constructor" };
    const validators = () => ({ etag: "v1", lastModified: 0, headers: own });
    const server = await start(
      timing({ log() {}, serverTiming: true }),
      cookieAllowlist({ allow: "a*b*", request: true, onDrop() {} }),
      when(
        "/",
        cors({ origin: [A, "https://*.example.com"], onDenied() {}, rejectDisallowed: true }),
      ),
      ...stack(),
      ranges(),
      conditional({ validators, requirePrecondition: true }),
      contentCache({ validators }),
      reply("hello", { ...own, ETag: '"v1"' }),
    );
    const names = fc.constantFrom(
      "origin",
      "cookie",
      "range",
      "if-range",
      "if-match",
      "if-none-match",
      "if-modified-since",
      "if-unmodified-since",
      "access-control-request-method",
      "access-control-request-headers",
      "accept-encoding",
      "sec-fetch-site",
      "cache-control",
    );
    const pieces = [
      A,
      '"v1"',
      '"v1-gzip"',
      "W/",
      '"',
      "*",
      ",",
      ";",
      "=",
      " ",
      "\t",
      "%",
      "ÿ",
      "bytes=",
      "-",
      "0",
      "9".repeat(30),
      "__proto__",
      "gzip",
      "PUT",
      "Thu, 01 Jan 1970 00:00:00 GMT",
    ];
    const headers = fc.dictionary(
      names,
      textOf(pieces, 4).map((text) => text.trim()),
      { maxKeys: 5 },
    );
    await holds(
      [headers, fc.constantFrom("GET", "GET", "HEAD", "PUT", "OPTIONS")],
      async (headers, method) => {
        expect((await server.send({ method, headers })).status).toBeLessThan(500);
      },
      runsOf(300),
    );
    expect(reported).toEqual([]);
  });

  test.each([
    ["ranges(), whole", (state) => [ranges(), (_req, res) => res.end(state.body)]],
    [
      "ranges(), streamed",
      (state) => [
        ranges(),
        (req, res) => stream(state.chunks, { "Content-Length": state.body.length })(req, res),
      ],
    ],
    [
      "sendRanges",
      (state) => [
        (req, res) =>
          sendRanges(req, res, {
            size: state.body.length,
            async *open(from, to) {
              for (let at = from; at <= to; at += 3)
                yield state.body.subarray(at, Math.min(at + 3, to + 1));
            },
          }),
      ],
    ],
  ])("%s sends exactly the bytes asked for and named", async (_name, create) => {
    const state = {};
    const server = await start(...create(state));
    const position = fc.nat(45);
    const spec = fc.oneof(
      fc.tuple(position, fc.nat(9)).map(([from, more]) => ({
        text: `${from}-${from + more}`,
        has: (at) => at >= from && at <= from + more,
      })),
      position.map((from) => ({ text: `${from}-`, has: (at) => at >= from })),
      fc.nat(9).map((count) => ({ text: `-${count}`, has: (at, size) => at >= size - count })),
    );
    const chunks = fc
      .array(fc.uint8Array({ maxLength: 12 }), { maxLength: 8 })
      .filter((list) => list.some((each) => each.length > 0));
    await holds([chunks, fc.array(spec, { minLength: 1, maxLength: 4 })], async (chunks, specs) => {
      const body = Buffer.concat(chunks);
      Object.assign(state, { chunks, body });
      const response = await server.get({ range: `bytes=${specs.map(({ text }) => text)}` });
      const wanted = [...body.keys()].filter((at) => specs.some(({ has }) => has(at, body.length)));
      expect(response.status).toBe(wanted.length > 0 ? 206 : 416);
      expect(Number(response.headers["content-length"])).toBe(response.bytes.length);
      const sent = [];
      for (const [from, to, size, bytes] of wanted.length > 0 ? partsOf(response) : []) {
        expect([size, bytes]).toEqual([body.length, body.subarray(from, to + 1)]);
        sent.push(...Array.from(bytes, (_, at) => from + at));
      }
      expect(sent.sort((a, b) => a - b)).toEqual(wanted);
    });
  });
});
