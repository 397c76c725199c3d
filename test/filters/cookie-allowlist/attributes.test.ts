import { cookieAllowlist } from "http-filters";
import { expect, test } from "vitest";
import { runBlock } from "../../support/docs.js";
import { boom, onHosts, reply } from "../../support/hosts.js";
import { check, refuses, reports, table } from "../../support/table.js";

const forcing = (attributes, ...lines) => ({
  use: cookieAllowlist({ allow: "*", attributes }),
  handler: reply("", { "Set-Cookie": lines }),
  headers: { "x-path": "/app" },
});

table([
  [
    "partitioned brings Secure",
    forcing({ partitioned: true }, "a=1"),
    { cookies: ["a=1; Partitioned; Secure"] },
  ],
  [
    "once",
    forcing({ partitioned: "true" }, "a=1; secure; partitioned"),
    { cookies: ["a=1; secure; partitioned"] },
  ],
  [
    "false removes it",
    forcing({ partitioned: false }, "a=1; Partitioned; Secure"),
    { cookies: ["a=1; Secure"] },
  ],
  [
    "a function sees each name, and the request",
    forcing(
      (name, req) => (name === "a" ? { path: req.headers["x-path"] } : undefined),
      "a=1",
      "b=1",
    ),
    { cookies: ["a=1; Path=/app", "b=1"] },
  ],
]);

onHosts((start) => {
  test.each([
    boom,
    async () => ({ secure: true }),
    () => null,
    () => false,
    () => "secure",
    () => () => ({}),
    () => ({ httponly: true }),
    () => ({ secure: "yes" }),
    () => ({ partitioned: true, secure: false }),
  ])("no cookie goes out if the function is %s", async (attributes) => {
    const reported = reports();
    const server = await start(cookieAllowlist({ allow: "*", attributes }), (_req, res) => {
      res.writeEarlyHints({ link: "</a>; rel=preload", "set-cookie": "b=1" });
      res.setHeader("Set-Cookie", "a=1").end();
    });
    const response = await server.get();
    check(response, { status: 500, cookies: [] });
    expect(response.hints.map((hint) => hint["set-cookie"])).toEqual([undefined]);
    expect(reported).toEqual(Array(2).fill(expect.stringMatching(/^cookieAllowlist: /)));
  });
});

refuses(cookieAllowlist, [
  [
    { allow: "a", attributes: { partitioned: true, secure: false } },
    "attributes.secure",
    /partitioned/,
  ],
]);

test("the manual's embedded session is partitioned, and its theme stays readable", async () => {
  const handler = reply("", { "Set-Cookie": ["session=1", "theme=dark"] });
  check(
    await (
      await runBlock("docs/cookie-allowlist.md", "Give each cookie its own attributes", handler)
    ).get(),
    {
      cookies: ["session=1; HttpOnly; SameSite=None; Partitioned; Secure", "theme=dark"],
    },
  );
});
