import { cacheControl, conditional, filter, ranges, sendRanges } from "http-filters";
import { describe } from "vitest";
import { reply, stream } from "../../support/hosts.js";
import { upperCase } from "../../support/streams.js";
import { refuses, table } from "../../support/table.js";

const BODY = "0123456789".repeat(10);
const DATE = "Sun, 06 Nov 1994 08:49:37 GMT";
const OWN = { ETag: '"a"', "Last-Modified": DATE, "Content-Type": "text/csv; charset=utf-8" };
const WHOLE = { body: BODY, "accept-ranges": "bytes", "content-range": undefined };
const part = (start, end) => ({
  status: 206,
  body: BODY.slice(start, end + 1),
  "content-range": `bytes ${start}-${end}/100`,
  "content-length": String(end + 1 - start),
});
const singles = (count) => `bytes=${Array(count).fill("0-0")}`;

describe.each([
  ["ranges(), whole", (body, own) => [ranges(), reply(body, own)]],
  [
    "ranges(), after writeHead",
    (body, own) => [ranges(), (_req, res) => res.writeHead(200, own).end(body)],
  ],
  [
    "ranges(), streamed",
    (body, own) => [
      ranges(),
      stream(body.match(/.{1,7}/g) ?? [], { ...own, "Content-Length": body.length }),
    ],
  ],
  ["ranges(), twice", (body, own) => [ranges(), ranges(), reply(body, own)]],
  [
    "sendRanges",
    (body, own) => [
      (req, res) => {
        for (const [name, value] of Object.entries(own)) res.setHeader(name, value);
        return sendRanges(req, res, {
          size: body.length,
          open: async function* (start, end) {
            yield body.slice(start, end + 1);
          },
        });
      },
    ],
  ],
])("%s", (_name, serving) => {
  const ask = (range, headers = {}, { body = BODY, own = OWN, method = "GET" } = {}) => ({
    use: [cacheControl({ maxAge: 60, statuses: [200, 206, 416] }), ...serving(body, own)],
    method,
    headers: { ...(range && { range }), ...headers },
  });
  const UNSATISFIABLE = {
    status: 416,
    "content-range": "bytes */100",
    "cache-control": undefined,
    expires: undefined,
  };
  const piece = (range, text) =>
    `--\\1\r\nContent-Type: text/csv; charset=utf-8\r\nContent-Range: bytes ${range}/100\r\n\r\n${text}\r\n`;
  table([
    ["no Range", ask(), WHOLE],
    ["a range", ask("bytes=5-24"), { ...part(5, 24), etag: '"a"', "cache-control": "max-age=60" }],
    ["an open end", ask("bytes=95-"), part(95, 99)],
    ["an end past the end", ask("BYTES=95-99999999999999999999"), part(95, 99)],
    ["a suffix", ask("bytes=-3"), part(97, 99)],
    ["a suffix longer than the body", ask("bytes=-500"), part(0, 99)],
    ["overlaps are merged", ask("bytes=10-19, 5-12,,20-21"), part(5, 21)],
    ["the unsatisfiable are left out", ask("bytes=500-,1-2"), part(1, 2)],
    ["100 ranges", ask(singles(100)), part(0, 0)],
    ...[singles(101), "bytes=5-1", "bytes=1-2,x", "bytes=", "bytes", "items=0-1"].map((range) => [
      range.slice(0, 20),
      ask(range),
      WHOLE,
    ]),
    ["past the end", ask("bytes=100-"), UNSATISFIABLE],
    ["an empty suffix", ask("bytes=-0"), UNSATISFIABLE],
    [
      "an empty body",
      ask("bytes=0-", {}, { body: "" }),
      { status: 416, "content-range": "bytes */0" },
    ],
    ["a suffix of an empty body", ask("bytes=-5", {}, { body: "" }), { body: "" }],
    ["HEAD", ask("bytes=0-1", {}, { method: "HEAD" }), { ...WHOLE, body: "" }],
    ["POST", ask("bytes=0-1", {}, { method: "POST" }), { body: BODY }],
    ["If-Range with the tag", ask("bytes=0-1", { "if-range": '"a"' }), part(0, 1)],
    ["If-Range with the date", ask("bytes=0-1", { "if-range": DATE }), part(0, 1)],
    ["If-Range with another tag", ask("bytes=500-", { "if-range": '"b"' }), WHOLE],
    [
      "If-Range with a weak tag",
      ask("bytes=0-1", { "if-range": 'W/"a"' }, { own: { ETag: 'W/"a"' } }),
      WHOLE,
    ],
    [
      "If-Range with a later date",
      ask("bytes=0-1", { "if-range": DATE.replace("1994", "1995") }),
      WHOLE,
    ],
    [
      "304 comes first",
      ask("bytes=500-", { "if-none-match": '"a"' }),
      { status: 304, "content-range": undefined },
    ],
    [
      "412 comes first",
      ask("bytes=0-1", { "if-match": '"b"' }),
      { status: 412, "content-range": undefined },
    ],
    [
      "multipart",
      ask("bytes=1-2,13-15"),
      {
        status: 206,
        "content-type": /^multipart\/byteranges; boundary=/,
        "content-range": undefined,
        body: new RegExp(`^(?=--(\\S+))${piece("1-2", "12")}${piece("13-15", "345")}--\\1--\r\n$`),
      },
    ],
    [
      "no multipart of an encoded body",
      ask("bytes=1-2,13-15", {}, { own: { "Content-Encoding": "x" } }),
      WHOLE,
    ],
    [
      "the handler declines",
      ask("bytes=0-1", {}, { own: { "Accept-Ranges": "none" } }),
      { ...WHOLE, "accept-ranges": "none" },
    ],
  ]);
});

describe("beside other filters", () => {
  const HELLO = '"5~LPJNul-wow4m6DsqxbninhsWHlwfp0JecwQzYpOLmCQ"';
  const handler = (_req, res) => res.end("hello");
  const range = "bytes=1-2";
  const shouting = filter(async (_req, next) => (await next()).pipeThrough(upperCase()));
  const bothOrders = (name, other, request, expected) =>
    [
      [ranges(), other],
      [other, ranges()],
    ].map((use, at) => [`${name}, order ${at}`, { use, handler, ...request }, expected]);
  table([
    ...bothOrders(
      "a generated tag serves If-Range",
      conditional(),
      { headers: { range, "if-range": HELLO } },
      { status: 206, body: "el", etag: HELLO },
    ),
    ...bothOrders(
      "a generated tag gives 304",
      conditional(),
      { headers: { range, "if-none-match": HELLO } },
      { status: 304 },
    ),
    ...bothOrders(
      "a 416 has no lifetime",
      cacheControl({ maxAge: 60 }),
      { headers: { range: "bytes=9-" } },
      { status: 416, "cache-control": undefined },
    ),
    ...bothOrders(
      "a transformed body is sent whole",
      shouting,
      { headers: { range } },
      { body: "HELLO", "accept-ranges": undefined },
    ),
    [
      "an unknown length",
      { use: ranges(), handler: stream(["ab", "cd"]), headers: { range } },
      { body: "abcd", "accept-ranges": undefined },
    ],
    [
      "an error",
      { use: ranges(), handler: reply("missing", {}, 404), headers: { range } },
      { status: 404, body: "missing" },
    ],
    [
      "bytes, not characters",
      { use: ranges(), handler: reply("aéb"), headers: { range } },
      { status: 206, body: "é" },
    ],
  ]);
});

refuses(ranges, [[{ max: 1 }, "options", /no options/]]);
