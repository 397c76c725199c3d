// Requests that wait for another's run of the handler.

import { connect } from "node:net";
import { expect, test } from "vitest";
import { contentCache, timing } from "../../../src/index.js";
import { hosts, serve } from "../../support/hosts.js";
import { check, eventually } from "../../support/table.js";

const bare = hosts.find(({ name }) => name === "node:http");

test("thousands of pipelined waiters leave, and the one that stays takes over", async () => {
  let [asked, runs, aborted] = [0, 0, 0];
  const server = await serve(
    bare,
    timing({ log: (record) => (aborted += Number(record.aborted)) }),
    contentCache({ validators: () => ({ etag: ++asked && "v1" }), scope: "global" }),
    (req, res) => ++runs && req.headers.stays && res.end("hello"),
  );
  const socket = connect(server.port, "127.0.0.1");
  const pair = ["GET", "HEAD"].map((method) => `${method} / HTTP/1.1\r\nHost: a\r\n\r\n`).join("");
  socket.write(pair.repeat(1000));
  await eventually(() => expect(asked).toBe(2000));
  const staying = server.get({ stays: "yes" });
  await eventually(() => expect(asked).toBe(2001));
  const before = runs;
  socket.destroy();
  check(await staying, { body: "hello" });
  expect({ runs: runs - before, aborted }).toEqual({ runs: 1, aborted: 2000 });
});
