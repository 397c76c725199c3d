// Sources of a range that are slow, odd or changing.

import { once } from "node:events";
import { symlinkSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { conditional, filter, ranges, sendRanges } from "http-filters";
import { expect, test } from "vitest";
import { describeFile } from "../../../src/filters/ranges/source.js";
import { folderWith } from "../../support/files.js";
import { onHosts } from "../../support/hosts.js";
import { counting } from "../../support/streams.js";
import { check, eventually, gate, table } from "../../support/table.js";

const folder = folderWith();
symlinkSync("loop", join(folder, "loop"));
const sending = (source) => (req, res, next) => sendRanges(req, res, source).catch(next);

table([
  [
    "empty chunks add no second part header",
    {
      handler: sending({ size: 9, open: () => Readable.from(["", "a"]) }),
      headers: { range: "bytes=0-0,5-5" },
    },
    {
      status: 206,
      body: /^--\S+\r\n.*\r\n.*0-0.*\s+a\r\n--\S+\r\n.*\r\n.*5-5.*\s+a\r\n--\S+--\r\n$/,
    },
  ],
  [
    "a file that cannot be opened is no 404",
    { handler: sending(join(folder, "loop")) },
    { status: 500, body: /ELOOP/ },
  ],
  [
    "an error page is sent whole",
    {
      handler: (req, res) =>
        sendRanges(req, Object.assign(res, { statusCode: 404 }), {
          size: 2,
          open: () => Readable.from(["ab"]),
        }),
      headers: { range: "bytes=1-", "if-none-match": "*" },
    },
    { status: 404, body: "ab" },
  ],
  [
    "If-Match waits for the tag of an earlier conditional",
    {
      use: [
        conditional(),
        (_req, res, next) => next(void Object.assign(res, { write: res.write.bind(res) })),
        ranges(),
      ],
      handler: (_req, res) => res.end("hello"),
      headers: {
        range: "bytes=1-2",
        "if-match": '"5~LPJNul-wow4m6DsqxbninhsWHlwfp0JecwQzYpOLmCQ"',
      },
    },
    { body: "hello" },
  ],
]);

onHosts((start) => {
  test("a source that opens after the client has left is closed, and no other is opened", async () => {
    const [asked, left] = [gate(), gate()];
    const opened = [];
    const open = async () => {
      opened.push(new Readable({ read() {} }));
      asked.open();
      await left;
      return opened.at(-1);
    };
    const server = await start((req, res) =>
      sendRanges(req, res.on("close", left.open), { size: 9, open }),
    );
    const client = server.open({ headers: { range: "bytes=0-0,5-5" } });
    await asked;
    client.leave();
    await eventually(() => expect(opened.map((source) => source.destroyed)).toEqual([true]));
  });

  test("nothing is opened for a client that has left already", async () => {
    const [entered, done] = [gate(), gate()];
    const opened = [];
    const server = await start(async (req, res) => {
      entered.open();
      await once(res, "close");
      done.open(sendRanges(req, res, { size: 9, open: () => opened.push(1) }));
    });
    const client = server.open();
    await entered;
    client.leave();
    await done;
    expect(opened).toEqual([]);
  });

  test("a file that shrinks as it is sent breaks the connection", async () => {
    const path = join(folder, "shrinking");
    writeFileSync(path, Buffer.alloc(1 << 20));
    const shrinking = filter(async (_req, next) => truncateSync(path, (await next()) && 0));
    const failed = gate();
    const server = await start(shrinking, (req, res) =>
      sendRanges(req, res, path).catch(failed.open),
    );
    await expect(server.get()).rejects.toThrow();
    expect((await failed).message).toMatch(/of the 1048576 bytes/);
  });

  test("a handler that flushes, and waits for each write, gets past the bytes before its range", async () => {
    const server = await start(ranges(), async (_req, res) => {
      res.writeHead(200, { "Content-Length": 3 }).flushHeaders();
      for (const letter of "abc") await new Promise((done) => res.write(letter, done));
      res.end();
    });
    check(await server.get({ range: "bytes=2-" }), { status: 206, body: "c" });
  });

  test("a long range keeps flowing behind a filter that held it", async () => {
    const size = 40 * 65_536;
    const server = await start(
      filter(async (_req, next) => void (await sleep(5, await next()))),
      ranges(),
      (_req, res) => counting(40).pipe(res.writeHead(200, { "Content-Length": size })),
    );
    expect((await server.get({ range: "bytes=1-" })).bytes.length).toBe(size - 1);
  });
});

// No program can set a file's change time, so these cases are not run on a real file.
test("a file whose change time is fixed too has no validators", async () => {
  const file = { stat: async () => ({ size: 4n, ino: 1n, ctimeMs: 0n, ctimeNs: 0n }) };
  expect(await describeFile(file, { mtimeMs: 0, ctimeMs: 0 })).toEqual({
    size: 4,
    version: undefined,
  });
});

test("a file that has only just changed is read again once that tick is over", async () => {
  const state = { ctimeNs: 1n };
  const file = { stat: async () => ({ size: 4n, ino: 1n, ctimeMs: BigInt(Date.now()), ...state }) };
  const described = describeFile(file, { mtimeMs: 0, ctimeMs: Date.now() + 10 });
  state.ctimeNs = 2n;
  expect((await described).version.etag).toBe('"4~2~1"');
});
