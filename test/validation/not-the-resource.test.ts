// Requests and responses that preconditions do not apply to, and preconditions that guard nothing.

import { conditional, contentCache, ranges } from "http-filters";
import { expect, test } from "vitest";
import { expressHosts, onHosts } from "../support/hosts.js";
import { check, table } from "../support/table.js";

const validators = () => ({ etag: "2" });
const required = conditional({ validators, requirePrecondition: true });
const ending = (_req, res) => res.end("hello");

table([
  ...["PUT", "PATCH", "DELETE"].map((method) => [
    `a stale If-None-Match does not guard a ${method}`,
    { use: required, method, headers: { "if-none-match": '"1"' } },
    { status: 428 },
  ]),
  [
    "If-None-Match: * does",
    { use: required, method: "PUT", headers: { "if-none-match": "*" } },
    { status: 412 },
  ],
  ...["QUERY", "SEARCH", "PROPFIND", "REPORT"].flatMap((method) =>
    [conditional, contentCache].map((factory) => [
      `${method} is no write to ${factory.name}`,
      {
        use: factory({ validators }),
        handler: ending,
        method,
        headers: { "if-none-match": '"2"' },
      },
      { body: "hello" },
    ]),
  ),
]);

onHosts((start) => {
  test.each(["X-Accel-Redirect", "X-Sendfile"])("%s passes untouched", async (name) => {
    const handler = (_req, res) => res.end(void res.setHeader(name, "/files/a"));
    const UNTOUCHED = { [name]: "/files/a", "accept-ranges": undefined, etag: undefined };
    const server = await start(ranges(), conditional(), handler);
    for (const headers of [{}, { range: "bytes=5-" }, { "if-match": '"of-the-file"' }])
      check(await server.get(headers), UNTOUCHED);

    const cached = await start(contentCache({ validators }), handler);
    for (const _ of [1, 2])
      check(await cached.get(), { [name]: "/files/a", "cache-status": /miss/ });
  });
});

onHosts((start) => {
  test("under the global scope, the charset that Express adds is no obstacle", async () => {
    const types = { "/a": "application/json", "/b": "application/json", "/c": "text/plain" };
    const cache = contentCache({
      scope: "global",
      validators: (req) => ({ etag: "hash", headers: { "Content-Type": types[req.url] } }),
    });
    const server = await start(cache, (_req, res) => res.json({}));
    const seen = [];
    for (const path of ["/a", "/b", "/c"]) {
      const { headers } = await server.get({}, path);
      seen.push([/hit/.test(headers["cache-status"]), headers["content-type"]]);
    }
    expect(seen).toEqual([
      [false, "application/json; charset=utf-8"],
      [true, "application/json; charset=utf-8"],
      [false, "text/plain; charset=utf-8"],
    ]);
  });
}, expressHosts);
