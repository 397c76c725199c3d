// A client hangs up as soon as it has a whole response, as curl does, while the handler is at work.

import { connect } from "node:net";
import { PassThrough } from "node:stream";
import { conditional, ranges, timing } from "http-filters";
import { expect, test } from "vitest";
import { http1Hosts, onHosts } from "../../support/hosts.js";
import { gate } from "../../support/table.js";

/** It sends the first five bytes, and never ends. */
const piping = (headers) => (_req, res) => {
  res.writeHead(200, { ETag: '"a"', ...headers });
  const source = new PassThrough();
  source.write("hello");
  source.pipe(res);
};
const flushing = (status) => (_req, res) => res.writeHead(status).flushHeaders();
const TEN = piping({ "Content-Length": 10 });

onHosts((start) => {
  test.each([
    ["our 304", TEN, "GET", 'If-None-Match: "a"', /\r\n\r\n$/, 304, false],
    ["our 412", TEN, "GET", 'If-Match: "b"', /Failed$/, 412, false],
    ["our 206", TEN, "GET", "Range: bytes=0-1", /he$/, 206, false],
    ["its whole length", piping({ "Content-Length": 5 }), "GET", "A: a", /hello$/, 200, false],
    ["a flushed 204", flushing(204), "GET", "A: a", /\r\n\r\n$/, 204, false],
    ["a flushed HEAD", flushing(200), "HEAD", "A: a", /\r\n\r\n$/, 200, false],
    ["half of its length", TEN, "GET", "A: a", /hello$/, 200, true],
    ["half of a range", TEN, "GET", "Range: bytes=3-7", /lo$/, 206, true],
    ["a chunk", piping(), "GET", "A: a", /hello\r\n$/, 200, true],
  ])("after %s", async (_name, handler, method, header, enough, status, aborted) => {
    const logged = gate();
    const { port } = await start(timing({ log: logged.open }), ranges(), conditional(), handler);
    const socket = connect(port, "127.0.0.1");
    socket.write(`${method} / HTTP/1.1\r\nHost: a\r\n${header}\r\n\r\n`);
    let text = "";
    for await (const chunk of socket) {
      text += chunk;
      if (enough.test(text)) break;
    }
    expect(await logged).toMatchObject({ status, aborted });
  });
}, http1Hosts);
