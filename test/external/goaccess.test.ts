// A program that people run on their access logs reads ours.

import { createWriteStream, readFileSync } from "node:fs";
import { join } from "node:path";
import { finished } from "node:stream/promises";
import express from "express";
import { timing } from "http-filters";
import { expect, test } from "vitest";
import { folderWith } from "../support/files.js";
import { listen, reply, stream } from "../support/hosts.js";
import { run } from "../support/npm.js";
import { needing } from "../support/programs.js";
import { eventually, gate } from "../support/table.js";

const folder = folderWith();
const basic = (name) => `Basic ${Buffer.from(`${name}:secret`).toString("base64")}`;

const REQUESTS = [
  { path: "/a?token=abc", headers: { referer: "https://a.test/", "user-agent": "Mozilla/5.0" } },
  { path: "/a", method: "HEAD" },
  { path: "/streamed" },
  { path: "/missing", method: "POST" },
  { path: '/a?"b"\\', headers: { referer: '" 500 1 "', "user-agent": 'a\t" "b\\' } },
  ...["ann", "Ann Lee", 'a [b] "GET / HTTP/1.1" 500\n1.2.3.4 - -'].map((name) => ({
    path: "/a",
    headers: { authorization: basic(name) },
  })),
];

needing(["goaccess"], (goaccess) => {
  test("GoAccess reads each line of a combined log", async () => {
    const file = createWriteStream(join(folder, "access.log"));
    const [entered, left] = [gate(), gate()];
    const server = await listen(
      express()
        .use(timing("combined", { stream: file, redact: true }))
        .get("/a", reply())
        .get("/streamed", stream(["a", "b"]))
        .get("/endless", (_req, res) => res.on("close", left.open).write("a"))
        .get("/silent", () => entered.open()),
    );
    for (const request of REQUESTS) await server.send(request);
    const endless = server.open({ path: "/endless" });
    await endless.head;
    endless.leave();
    await left;
    await eventually(() => expect(readFileSync(file.path, "utf8")).toContain("/endless"));
    async function read(...flags) {
      await run(
        folder,
        goaccess,
        "access.log",
        "--log-format=COMBINED",
        ...flags,
        "-o",
        "out.json",
      );
      return JSON.parse(readFileSync(join(folder, "out.json"), "utf8")).general;
    }
    expect(await read()).toMatchObject({ total_requests: REQUESTS.length + 1, failed_requests: 0 });

    // A client that leaves before the headers has no status, in our line as in morgan's.
    const silent = server.open({ path: "/silent" });
    await entered;
    silent.leave();
    await eventually(() => expect(readFileSync(file.path, "utf8")).toContain("/silent"));
    await finished(file.end());
    expect(await read("--no-strict-status")).toMatchObject({
      total_requests: REQUESTS.length + 2,
      failed_requests: 0,
    });
  });
});
