// Values as they come from an env file, and what the messages advise.

import * as exported from "http-filters";
import { expect, test } from "vitest";
import { onHosts, reply } from "../support/hosts.js";
import { A, check, reports, thrownBy } from "../support/table.js";

const lib = { ...exported };
const validators = () => ({ etag: "1" });
const REQUIRED = {
  cors: { origin: A },
  cookieAllowlist: { allow: "a" },
  cacheControl: { noTransform: true },
  conditional: {},
  contentCache: { validators },
  timing: {},
  memoryStore: {},
};
const messageOf = (name, options) =>
  thrownBy(() => lib[name]({ ...REQUIRED[name], ...options }))?.message;
const optionsOf = (name) =>
  /The options are (.*)\./.exec(messageOf(name, { "?": 1 }))[1].split(", ");
const EVERY_OPTION = Object.keys(REQUIRED).flatMap((name) =>
  optionsOf(name).map((option) => [name, option]),
);
/** For these, an empty list is the default. */
const EMPTY_BY_DEFAULT = ["exposedHeaders", "vary", "keepHeaders"];

test.each(EVERY_OPTION)("%s names a blank %s, unless that is its default", (name, option) => {
  for (const blank of ["", " ", '""']) {
    const reported = reports();
    const message = messageOf(name, { [option]: blank }) ?? reported.join();
    if (EMPTY_BY_DEFAULT.includes(option)) expect(message).toBe("");
    else expect(message).toContain(`${name}: ${option} is`);
  }
});

test.each(EVERY_OPTION)("%s suggests %s for a slip, but not for its opposite", (name, option) => {
  const snake = option.replace(/[A-Z]/g, "_$&").toUpperCase();
  for (const typed of [snake, `${option}s`])
    expect(messageOf(name, { [typed]: true })).toContain(`Did you mean "${option}"?`);
  const opposite = /^no[A-Z]/.test(option) ? option.slice(2).toLowerCase() : `no_${option}`;
  expect(messageOf(name, { [opposite]: true })).not.toContain(`"${option}"?`);
});

test("requireIfMatch gets the list of options, and no suggestion", () => {
  expect(messageOf("conditional", { requireIfMatch: true })).toMatch(
    /No such option\. The options are .*requirePrecondition/,
  );
});

test.each([
  ["localhost:3000", '"http://localhost:3000"'],
  ["127.0.0.1:*", '"http://127.0.0.1:*"'],
  ["shop.test/", '"http://shop.test"'],
  ["app.example.com/login", '"https://app.example.com"'],
  ["https//app.example.com", '"https://app.example.com"'],
  ["//app.example.com", '"https://app.example.com"'],
  ["undefined", '"http://localhost:3000"'],
  ["http://*.test:*", '"http://*.example.test:*"'],
])("the origin %s is advised to be %s, which is accepted", (origin, advice) => {
  const message = messageOf("cors", { origin });
  expect(message).toContain(`as in ${advice}`);
  expect(message).not.toMatch(/anyone/i);
  expect(messageOf("cors", { origin: advice })).toBeUndefined();
});

test.each([
  ["cors", { allowedHeaders: "undefined" }],
  ["cors", { methods: "PUT # for the editor" }],
  ["cacheControl", { vary: "false" }],
])("%s starts with %o, and warns", (name, options) => {
  const reported = reports();
  expect(messageOf(name, options)).toBeUndefined();
  expect(reported).toEqual([expect.stringContaining("is read as a name")]);
});

test("an empty array is meant, and gets no warning", () => {
  const reported = reports();
  lib.cors({ origin: A, methods: [], allowedHeaders: "[]" });
  lib.cookieAllowlist({ allow: [], request: [] });
  expect(reported).toEqual([]);
});

test("a quoted prefix keeps its keys, and warns", () => {
  const [reported, keys] = [reports(), []];
  lib.redisStore({ getBuffer: (key) => keys.push(key) }, { prefix: '"app:"' }).get("a");
  expect([keys, reported]).toEqual([['"app:"a'], [expect.stringContaining("quotes")]]);
});

onHosts((start) => {
  test("quotes around a forced domain or path are ignored", async () => {
    const attributes = { domain: '"example.com"', path: " '/app' " };
    const handler = reply("", { "Set-Cookie": "a=1" });
    const server = await start(lib.cookieAllowlist({ allow: "a", attributes }), handler);
    check(await server.get(), { cookies: ["a=1; Domain=example.com; Path=/app"] });
  });

  test("options from a function warn once, and so does each truthy answer", async () => {
    const reported = reports();
    const server = await start(
      lib.timing({ log: false, serverTiming: () => "yes" }),
      lib.cookieAllowlist({ allow: (name) => name }),
      lib.cors(() => ({ origin: A, allowedHeaders: "" })),
      reply("", { "Set-Cookie": "a=1" }),
    );
    for (const _ of [1, 2]) check(await server.get(), { cookies: [], "server-timing": undefined });
    expect(reported.toSorted()).toEqual([
      expect.stringMatching(/^cookieAllowlist: allow: .*only true allows/),
      expect.stringMatching(/^cors: allowedHeaders is blank/),
      expect.stringMatching(/^timing: serverTiming: .*only true allows/),
    ]);
  });
});
