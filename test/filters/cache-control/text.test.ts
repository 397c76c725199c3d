// A policy that is given as the header's text.

import { cacheControl } from "http-filters";
import { expect, test } from "vitest";
import { hosts, reply, serve } from "../../support/hosts.js";
import { check, refuses, reports } from "../../support/table.js";

const CC = "cache-control";
const get = async (policy, handler = reply()) =>
  (await serve(hosts[1], cacheControl(policy), handler)).get();

test.each([
  [
    "public, max-age=0, must-revalidate, s-maxage=600, stale-while-revalidate=30",
    /stale-while-revalidate contradicts must-revalidate/,
  ],
  ["no-store, max-age=60, public", /contradicts no-store/],
  ["private, max-age=60, s-maxage=600", /s-maxage contradicts private/],
  ["max-age=60, no-cache", /max-age contradicts no-cache/],
  ["no-store, no-cache, must-revalidate, post-check=0, pre-check=0"],
  ["public, durable, max-age=60"],
  ["must-understand, no-store"],
  ['no-cache="Set-Cookie"'],
  ['public, max-age=60, no-cache="Set-Cookie, Set-Cookie2", private=X-User'],
  ["max-age=31536000000, public"],
  ["max-age=86400000"],
  ['max-age=60, Community="a; \\"b\\", c"', /"community" is not a known directive/],
])("%s is sent as it is, from a function and for a CDN too", async (text, warning = undefined) => {
  for (const [policy, header] of [
    [text, CC],
    [() => text, CC],
    [{ cdn: text }, `cdn-${CC}`],
  ]) {
    const reported = reports();
    const server = await serve(hosts[1], cacheControl(policy), reply());
    for (const _round of [1, 2]) check(await server.get(), { [header]: text });
    expect(reported).toEqual(warning ? [expect.stringMatching(warning)] : []);
  }
});

test("a directive that is there twice with one value is read once", async () => {
  check(await get("no-cache, no-cache"), { [CC]: "no-cache" });
});

test("the promises hold for such text", async () => {
  reports();
  const cookie = reply("", { "Set-Cookie": "a=1" });
  const text = 'public, max-age=3600, no-cache="Set-Cookie", ext="a no-store b"';
  check(await get(text, cookie), { [CC]: text.replace("public", "private") });
  check(await get(text, reply("", {}, 404)), { status: 404, [CC]: undefined });
  check(await get("public, no-store, max-age=3600", reply("", {}, 404)), {
    status: 404,
    [CC]: "no-store",
  });
});

test.each(["a no-store b", "a, private, b", '\\", no-cache, private, \\"'])(
  "a cookie makes a handler's policy private, even if it quotes %s",
  async (quoted) => {
    const rest = `max-age=60, ext="${quoted}"`;
    const handler = reply("", { "Set-Cookie": "a=1", [CC]: `public, ${rest}` });
    check(await get("no-cache", handler), { [CC]: `private, ${rest}` });
  },
);

refuses(cacheControl, [
  ["no-stor", "options", /Did you mean no-store\?/],
  ["public, s-max-age=60", "options", /Did you mean s-maxage\?/],
  ["public, imutable", "options", /Did you mean immutable\?/],
  ...[
    "1h",
    "durable",
    "forever",
    "public, ttl:60",
    "public, ext=",
    'public, ext="a',
    'public, ext="\0"',
    "public, ext=a/b",
    "no-store=1",
  ].map((text) => [text, "options", /Use directives/]),
  [{ cdn: "max-age=5, no-stor" }, "cdn", /Did you mean/],
]);
