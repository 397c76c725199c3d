// The recipes of docs/custom-filters.md, as they are printed.

import { gunzipSync } from "node:zlib";
import express from "express";
import { expect, test } from "vitest";
import { runBlock } from "../support/docs.js";
import { reply, stream } from "../support/hosts.js";
import { check, eventually } from "../support/table.js";

const recipe = (heading, ...rest) => runBlock("docs/custom-filters.md", heading, ...rest);

test("recipe: a header", async () => {
  const server = await recipe("Example");
  check(await server.get({ "x-filter": "1" }), { "x-hello": "World!" });
  check(await server.get(), { "x-hello": undefined });
});

test("recipe: time by route", async () => {
  await (
    await recipe("Log time against the matched route", express.Router().get("/users/:id", reply()))
  ).get({}, "/users/7");
  await eventually(() =>
    expect(console.log).toHaveBeenCalledWith(
      expect.stringMatching(/^GET \/users\/:id took \d+ms$/),
    ),
  );
});

test("recipe: a request's type", async () => {
  const server = await recipe("Correct a request's Content-Type", (req, res) => res.json(req.body));
  check(
    await server.send({
      method: "POST",
      headers: { "content-type": "text/json" },
      body: '{"a":1}',
    }),
    { body: '{"a":1}' },
  );
});

test("recipe: cookies", async () => {
  const { cookies } = await (await recipe("Set and discard cookies")).get();
  expect(cookies).toEqual([
    expect.stringMatching(/^theme=dark; Max-Age=31536000/),
    expect.stringMatching(/^skin=; Max-Age=0/),
  ]);
});

test("recipe: a charset, with a character split between chunks", async () => {
  const bytes = Buffer.from("é€");
  const handler = stream([bytes.subarray(0, 1), bytes.subarray(1)], {
    "Content-Type": "text/csv; charset=utf-8",
  });
  const response = await (await recipe("Change a text body's charset", handler)).get();
  check(response, { "content-type": "text/csv; charset=utf-16le" });
  expect(response.bytes.toString("utf16le")).toBe("é€");
});

test("recipe: GZIP", async () => {
  const server = await recipe("GZIP");
  const response = await server.get({ "accept-encoding": "gzip" });
  check(response, { "content-encoding": "gzip", vary: "Accept-Encoding" });
  expect(String(gunzipSync(response.bytes))).toBe("hello");
  check(await server.get({ "accept-encoding": "gzip;q=0" }), {
    body: "hello",
    vary: "Accept-Encoding",
  });
});

test.each([204, 205])("recipe: GZIP leaves a %i alone", async (status) => {
  const server = await recipe("GZIP", reply("", {}, status));
  check(await server.get({ "accept-encoding": "gzip" }), { status, "content-encoding": undefined });
});

test.each([
  ["production", { "cache-control": "private, no-cache", "server-timing": undefined }],
  ["development", { "cache-control": undefined, "server-timing": /total/ }],
])("recipe: the list for %s", async (env, expected) => {
  const server = await runBlock("docs/core.md", "A list that differs by environment", reply(), env);
  check(await server.get(), expected);
});

test("recipe: one route", async () => {
  const server = await recipe("A filter on one route");
  check(await server.get({}, "/export"), { status: 403, body: "Exports need an API key" });
  check(await server.get({ "x-api-key": "a" }, "/export"), { body: "hello" });
  check(await server.get({}, "/other"), { body: "hello" });
});
