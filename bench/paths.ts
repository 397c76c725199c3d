// The cost of each kind of response, beside the usual packages and bare Express.

import { type App, measure, over, type Row, us } from "./cpu-time.js";
import { judge } from "./measures.js";
import { ratio } from "./paired.js";
import { ROUTES } from "./site.js";

/** Before Node 24, Express itself is slower in a way that the filters undo. */
const TARGET = Number.parseInt(process.versions.node, 10) < 24 ? 0.78 : 0.95;

const JSON_200 = { path: "/users", status: 200 };
const has = [/Allow-Origin: https:\/\/app/, /Cache-Control: private, no-cache/, /-Time: \d/];
const release = process.env.RELEASE;

const stacks = await measure(
  {
    bare: { site: "bare" },
    usual: { site: "usual", has },
    control: { site: "usual", has },
    ours: { site: "ours", has },
    ...(release && { released: { site: "ours", has, library: release } }),
  } as Record<"bare" | "usual" | "control" | "ours" | "released", App>,
  {
    "res.json, 1 KB": JSON_200,
    "res.json, 304": { path: "/users", status: 304 },
    "express.static, 4 KB": { path: "/file.css", status: 200 },
    "express.static, 304": { path: "/file.css", status: 304 },
    "a piped body, 4 KB": { path: "/piped", status: 200 },
    "req.fresh before a pipe, 304": { path: "/checked", status: 304 },
  },
);
for (const [title, { bare, usual, control, ours, released }] of stacks) {
  const parts = [
    `bare ${us(bare)}; usual ${us(usual)}; ours ${us(ours)}`,
    `ours / usual ${judge(ratio(ours, usual), "at most", TARGET)}`,
    `ours / bare ${over(ours, bare)}; control ${over(control, usual)}`,
    ...(released ? [`ours / the release ${over(ours, released)}`] : []),
  ];
  console.log(`  ${title}: ${parts.join("; ")}`);
}

const alone: [App, App, Record<string, Row>][] = [
  [
    { site: "missing", has: [/fwd=miss/] },
    { site: "bare" },
    { "a miss of contentCache": JSON_200 },
  ],
  [
    { site: "ranges" },
    { site: "bare", status: 200 },
    { "a 206 from ranges()": { path: "/users", status: 206, headers: { Range: "bytes=100-" } } },
  ],
];
for (const [app, without, row] of alone) {
  for (const [title, { ours, bare }] of await measure({ ours: app, bare: without }, row)) {
    console.log(`  ${title}: bare ${us(bare)}; ours ${us(ours)}; ours / bare ${over(ours, bare)}`);
  }
}

const logs = await measure(
  { logged: { site: "logged" }, redacted: { site: "redacted" } },
  {
    "the first": { path: "/api/thing1/abc?token=abc", status: 200 },
    "the last": { path: "/users?token=abc", status: 200 },
  },
  0.25,
);
for (const [title, { logged, redacted }] of logs) {
  const cost = judge(ratio(redacted, logged), "at most", 1.3);
  console.log(`  redact, ${title} of ${ROUTES} routes: ${us(logged)} to ${us(redacted)}; ${cost}`);
}
