// An error takes the place of a resource that had a policy of its own. The app's restriction applies.

import { join } from "node:path";
import express from "express";
import { cacheControl, conditional, ranges, sendRanges } from "http-filters";
import { folderWith } from "../support/files.js";
import { http1Hosts, reply } from "../support/hosts.js";
import { table } from "../support/table.js";

const CC = "cache-control";
const folder = folderWith({ "index.html": "hello" });
const noStore = cacheControl({ noStore: true });
const giving = (policy) =>
  conditional({ validators: () => ({ etag: 1, headers: { [CC]: policy } }) });
const own = (policy) => reply("hello", { [CC]: policy, ETag: '"1"' });
const file = (req, res) =>
  sendRanges(req, res.setHeader(CC, "max-age=0"), join(folder, "index.html"));
const [STALE, TOO_FAR] = [{ "if-match": '"0"' }, { range: "bytes=99-" }];

table(
  [
    ...["max-age=0", "no-cache", "private, max-age=60"].flatMap((policy) => [
      [
        `a 403 after validators gave ${policy}`,
        { use: [noStore, giving(policy)], handler: reply("", {}, 403) },
        { status: 403, [CC]: "no-store" },
      ],
      [
        `a 412 for ${policy}`,
        { use: [noStore, conditional()], handler: own(policy), headers: STALE },
        { status: 412, [CC]: "no-store" },
      ],
      [
        `a 416 for ${policy}`,
        { use: [noStore, ranges()], handler: own(policy), headers: TOO_FAR },
        { status: 416, [CC]: "no-store" },
      ],
    ]),
    ...[
      [412, STALE],
      [416, TOO_FAR],
    ].flatMap(([status, headers]) => [
      [
        `a ${status} of express.static`,
        { use: [noStore, conditional()], handler: express.static(folder), headers },
        { status, [CC]: "no-store" },
      ],
      [
        `a ${status} of sendRanges`,
        { use: noStore, handler: file, headers },
        { status, [CC]: "no-store" },
      ],
    ]),
    [
      "a lifetime for that status does not replace what was left",
      {
        use: [cacheControl({ maxAge: 60, statuses: [403] }), giving("no-store")],
        handler: reply("", {}, 403),
      },
      { status: 403, [CC]: "no-store" },
    ],
    [
      "the error's own policy still wins",
      { use: [noStore, giving("max-age=0")], handler: reply("", { [CC]: "max-age=5" }, 403) },
      { status: 403, [CC]: "max-age=5" },
    ],
  ],
  http1Hosts,
);
