import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import {
  existsSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { appendFile } from "node:fs/promises";
import { join } from "node:path";
import { PassThrough, Readable } from "node:stream";
import { promisify } from "node:util";
import { ranges, sendRanges } from "http-filters";
import { expect, test } from "vitest";
import { folderWith } from "../../support/files.js";
import { boom, hosts, onHosts, reply, serve, stream } from "../../support/hosts.js";
import { counting } from "../../support/streams.js";
import { check, eventually, gate, reports } from "../../support/table.js";

const CONTENT = randomBytes(300_000);
const GIB = 2 ** 30;
const folder = folderWith({ "a.bin": CONTENT, "empty.bin": "", "sparse.bin": "" });
truncateSync(join(folder, "sparse.bin"), 5 * GIB - 3);
await appendFile(join(folder, "sparse.bin"), "end");

const sending = (source) => (req, res, next) => sendRanges(req, res, source).catch(next);
const file = (name) => sending(join(folder, name));

function stalled() {
  const source = new PassThrough();
  source.write("a");
  return source;
}

onHosts((start) => {
  test("a file has validators that serve If-Range and 304", async () => {
    const server = await start(file("a.bin"));
    const first = await server.get();
    expect(first.bytes.equals(CONTENT)).toBe(true);
    check(first, {
      etag: /^"/,
      "last-modified": /GMT/,
      "content-type": "application/octet-stream",
    });
    const { etag } = first.headers;
    expect((await server.get({ range: "bytes=7-9", "if-range": etag })).bytes).toEqual(
      CONTENT.subarray(7, 10),
    );
    check(await server.get({ "if-none-match": etag }), {
      status: 304,
      "content-length": undefined,
    });
    check(await (await start(file("empty.bin"))).get(), { body: "", "content-length": "0" });
  });

  test("the last kilobyte of 5 GiB", async () => {
    const response = await (await start(file("sparse.bin"))).get({ range: "bytes=-1024" });
    check(response, {
      status: 206,
      body: `${"\0".repeat(1021)}end`,
      "content-range": `bytes ${5 * GIB - 1024}-${5 * GIB - 1}/${5 * GIB}`,
    });
  });

  test("only the bytes asked for are opened, in the order asked", async () => {
    const opened = [];
    const open = (from, to) =>
      opened.push([from, to]) && Readable.toWeb(Readable.from([Buffer.alloc(to + 1 - from)]));
    const server = await start(sending({ size: 5 * GIB, open }));
    await server.send({ method: "HEAD" });
    await server.get({ "if-none-match": "*" });
    await server.get({ range: `bytes=${5 * GIB}-` });
    check(await server.get({ range: "bytes=-2,0-1" }), { status: 206 });
    expect(opened).toEqual([
      [5 * GIB - 2, 5 * GIB - 1],
      [0, 1],
    ]);
  });

  test.each(["missing.bin", "a.bin/x", ".", "a\0b"])(
    "the path %j is a 404 before anything is sent",
    async (name) => {
      check(await (await start(file(name))).get(), {
        status: 404,
        body: "error: Not Found",
        "accept-ranges": undefined,
      });
    },
  );

  test.each([
    ["is no source", { size: -1 }],
    ["cannot be opened", { size: 9, open: boom }],
    ["gives too much", { size: 9, open: () => Readable.from(["abc"]) }],
  ])("a source that %s leaves a clean response for the error handler", async (_name, source) => {
    const response = await (await start(sending(source))).get({ range: "bytes=0-1" });
    check(response, { status: 500, body: /^error: /, "content-range": undefined });
  });

  test("a source that ends short breaks the connection", async () => {
    const failed = gate();
    const source = { size: 9, open: () => Readable.from(["abc"]) };
    const server = await start((req, res) => sendRanges(req, res, source).catch(failed.open));
    await expect(server.get()).rejects.toThrow();
    expect((await failed).message).toMatch(/gave 3 of the 9 bytes/);
  });

  test("a stream that ends short under ranges() breaks the connection", async () => {
    const reported = reports();
    const server = await start(ranges(), stream(["abc"], { "Content-Length": 9 }));
    await expect(server.get({ range: "bytes=1-5" })).rejects.toThrow();
    expect(reported).toEqual([expect.stringMatching(/after 3 bytes/)]);
  });

  test("ranges() stops a long stream after the last byte asked for", async () => {
    const source = counting();
    const server = await start(ranges(), (_req, res) =>
      source.pipe(res.writeHead(200, { "Content-Length": GIB })),
    );
    check(await server.get({ range: "bytes=0-2" }), { status: 206, body: "aaa" });
    await eventually(() => expect(source.destroyed).toBe(true));
    expect(source.taken).toBeLessThan(4 << 20);
  });

  test.each([
    ["flowing", () => counting()],
    ["stalled", () => stalled()],
  ])("a %s source is closed when the client leaves", async (_name, create) => {
    const source = create();
    const settled = gate();
    const request = (
      await start((req, res) =>
        settled.open(sendRanges(req, res, { size: GIB, open: () => source })),
      )
    ).open();
    await request.head;
    request.leave();
    await settled;
    expect(source.destroyed).toBe(true);
  });

  test.runIf(existsSync("/proc/self/fd"))("a file is closed when the client leaves", async () => {
    const target = (fd) =>
      existsSync(`/proc/self/fd/${fd}`) ? readlinkSync(`/proc/self/fd/${fd}`) : "";
    const isOpen = () =>
      readdirSync("/proc/self/fd").some((fd) => target(fd).endsWith("sparse.bin"));
    const request = (await start(file("sparse.bin"))).open();
    await request.head;
    expect(isOpen()).toBe(true);
    request.leave();
    await eventually(() => expect(isOpen()).toBe(false));
  });
});

test.each([
  ["sendRanges", [file("a.bin")]],
  ["ranges()", [ranges(), reply(CONTENT)]],
])("curl resumes a download from %s", async (name, list) => {
  const { url } = await serve(hosts[1], ...list);
  const download = join(folder, `download of ${name}`);
  writeFileSync(download, CONTENT.subarray(0, 123_456));
  const args = [
    "-sS",
    "--noproxy",
    "*",
    "-C",
    "-",
    "-o",
    download,
    "-w",
    "%{http_code} %{size_download}",
    url,
  ];
  expect((await promisify(execFile)("curl", args)).stdout).toBe(`206 ${300_000 - 123_456}`);
  expect(readFileSync(download).equals(CONTENT)).toBe(true);
});

onHosts((start) => {
  const sized = (size) => (req, res, next) =>
    sendRanges(req, res, {
      size,
      open: (from, to) => Readable.from(["0123456789".slice(from, to + 1)]),
    }).catch(next);

  test.each(["10", 10n])("a size of %o, as from a header or a database, is read", async (size) => {
    const response = await (await start(sized(size))).get({ range: "bytes=-2" });
    check(response, { status: 206, body: "89", "content-range": "bytes 8-9/10" });
  });

  test.each([null, "", "ten", -1n, 2n ** 60n, 1.5])(
    "a size of %o is named in the error",
    async (size) => {
      check(await (await start(sized(size))).get(), {
        status: 500,
        body: /whole number of bytes as the size, not/,
      });
    },
  );
});
