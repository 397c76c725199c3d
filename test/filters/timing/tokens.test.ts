// Format strings, tokens and skip. morgan, mounted beside us, is the judge wherever it has the same.

import express from "express";
import { timing } from "http-filters";
import morgan from "morgan";
import { expect, test } from "vitest";
import { boom, listen, onHosts, reply } from "../../support/hosts.js";
import { check, eventually, gate, refuses, reports } from "../../support/table.js";

function sink() {
  const lines = [];
  const after = (count) => eventually(() => expect(lines).toHaveLength(count)).then(() => lines);
  return { lines, after, write: (line) => lines.push(line) };
}

const tokens = {
  message: (_req, res) => res.message,
  header: (req, _res, name) => req.headers[name],
  zero: () => 0,
};
for (const [name, token] of Object.entries(tokens)) morgan.token(name, token);
const withoutDigits = (line) => line.replace(/\d+(?=\.)/g, "0").replace(/\d/g, "0");

onHosts((start) => {
  const handler = (req, res) =>
    reply("hello", { "X-List": ["a", "b"] })(req, Object.assign(res, { message: "all is well" }));

  test.each([
    ":method :url :status - :response-time ms :message",
    ":remote-addr :remote-user :http-version :pid :referrer :user-agent",
    ":req[X-Id] :req[missing] :res[x-list] :res[Content-Length] :res[missing]",
    ":header[x-id] :header[missing] :zero",
    ":date :date[web] :date[iso] :date[clf]",
    ":response-time[1] :total-time :total-time[5]",
    '{"m":":method","s"::status} a:b \\n " + 1 + "',
    ' ":method" ',
  ])("the line for %j is morgan's", async (format) => {
    const [theirs, ours] = [sink(), sink()];
    const server = await start(
      morgan(format, { stream: theirs }),
      timing(format, { stream: ours, tokens }),
      handler,
    );
    await server.get({ "x-id": "seven", referer: "/a", "user-agent": "curl" }, "/b?c");
    const normal = /time|date/.test(format) ? withoutDigits : String;
    expect((await ours.after(1)).map(normal)).toEqual((await theirs.after(1)).map(normal));
  });

  test("a client that leaves before the headers has no status, times or headers", async () => {
    const [stream, entered] = [sink(), gate()];
    const format = ":status :response-time :total-time :res[x-a] :bytes";
    const server = await start(timing(format, { stream }), (_req, res) =>
      entered.open(res.setHeader("X-A", "1")),
    );
    const request = server.open();
    await entered;
    request.leave();
    expect(await stream.after(1)).toEqual(["- - - - 0\n"]);
  });

  test.each([
    ["a named format", (stream) => ({ format: "tiny", stream })],
    ["a string", (stream) => ({ format: ":url", stream })],
    ["the default line", (stream) => ({ stream })],
    ["log", (stream) => ({ log: (record) => stream.write(record.url) })],
  ])("skip sees the finished response, with %s", async (_name, options) => {
    const stream = sink();
    const skip = (_req, res) => res.statusCode < 400;
    const server = await start(timing({ ...options(stream), skip }), (req, res) =>
      reply("", {}, req.url === "/bad" ? 404 : 200)(req, res),
    );
    for (const path of ["/good", "/bad"]) await server.get({}, path);
    expect(await stream.after(1)).toEqual([expect.stringContaining("/bad")]);
  });

  test("a logger that is mounted twice writes one line, unless the first skips it", async () => {
    const stream = sink();
    const server = await start(
      timing(":url", { stream, skip: (req) => req.url === "/b" }),
      timing(":url", { stream, skip: false }),
      timing("tiny", { stream }),
      timing("tiny", { stream }),
      reply(),
    );
    for (const path of ["/a", "/b"]) await server.get({}, path);
    expect((await stream.after(4)).map((line) => line.slice(0, 6))).toEqual([
      "/a\n",
      "GET /a",
      "/b\n",
      "GET /b",
    ]);
  });

  test.each([boom, async () => true])(
    "a skip or a token like %s gets one warning, and loses nothing",
    async (failing) => {
      const [reported, stream] = [reports(), sink()];
      const server = await start(
        timing(":url :own", { stream, skip: failing, tokens: { own: failing } }),
        reply(),
      );
      for (const path of ["/a", "/b"]) check(await server.get({}, path), { body: "hello" });
      expect(await stream.after(2)).toEqual(["/a -\n", "/b -\n"]);
      expect(reported).toEqual([
        expect.stringMatching(/^timing: skip: /),
        expect.stringMatching(/^timing: :own: /),
      ]);
    },
  );
});

async function lineFor(format, options, request) {
  const stream = sink();
  const app = express()
    .use(timing(format, { stream, ...options }))
    .get("/reset/:token", (_req, res) =>
      res.links({ next: "/b?key=abc" }).redirect("/reset/abc?token=abc"),
    )
    .get("/users/:id", reply());
  await (await listen(app)).send(request);
  return (await stream.after(1))[0].slice(0, -1);
}

test(":route and :bytes come from the record", async () => {
  expect(await lineFor(":route :bytes", {}, { path: "/users/7" })).toBe("/users/:id 5");
});

test("a token of the app's may take the place of a built-in one, for that logger alone", async () => {
  expect(await lineFor("tiny", { tokens: { url: () => "own" } }, { path: "/a" })).toMatch(
    /^GET own/,
  );
  expect(await lineFor("tiny", {}, { path: "/a" })).toMatch(/^GET \/a/);
});

test("no value can forge a line, or become a token", async () => {
  const options = { tokens: { own: () => 'a\n"b\x1b :method' } };
  const line = await lineFor(":own :req[x-a] :req[constructor]", options, {
    headers: { "x-a": '"\t' + "\\" },
  });
  expect(line).toBe(String.raw`a\n\"b\x1b :method \"\t\\ -`);
});

test.each([
  ":url",
  ":referrer",
  ":req[referer]",
  ":req[X-Original-Url]",
  ":res[location]",
  ":res[link]",
  ":own",
])("redact covers %s", async (format) => {
  const path = "/reset/abc?token=abc";
  const headers = { referer: `https://a.test${path}`, "x-original-url": path };
  const options = { redact: true, tokens: { own: (req) => req.originalUrl } };
  expect(await lineFor(format, options, { path, headers })).toMatch(/^(?!.*abc).*REDACTED/);
});

refuses(timing, [
  [":method :stauts", "format", /No such token. Did you mean :status\?/],
  [":responseTime", "format", /Did you mean :response-time\?/],
  [":constructor", "format", /No such token/],
  [":req", "format", /Name the header/],
  [":res", "format", /Name the header/],
  [":date[local]", "format", /:date\[iso\]/],
  [":response-time[ms]", "format", /decimals/],
  [{ format: ":id", tokens: { id: "req.id" } }, "tokens.id", /function/],
  [{ format: ":url", tokens: [] }, "tokens", /object of functions/],
  [{ tokens }, "tokens", /Add a format/],
]);

test.each([
  ["combined", (stream) => timing("combined", { stream })],
  ["a token", (stream) => timing(":ip :status", { stream, tokens: { ip: (req) => req.ip } })],
  ["log", (stream) => timing({ log: (record, req) => stream.write(`${req.ip} ${record.status}`) })],
])(
  "%s has the address after the handler has stopped reading the request",
  async (_name, create) => {
    const stream = sink();
    const app = express().use(create(stream), async (req, res) => {
      for await (const _chunk of req) break;
      res.sendStatus(413);
    });
    const request = (await listen(app)).open({ method: "POST", body: Buffer.alloc(500_000) });
    expect(await stream.after(1)).toEqual([expect.stringMatching(/^127\.0\.0\.1 .*413/)]);
    request.leave();
  },
);
