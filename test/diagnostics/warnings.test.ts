import { Transform } from "node:stream";
import { cacheControl, contentCache, cookieAllowlist, cors, filter, timing } from "http-filters";
import { expect, test } from "vitest";
import { boom, hosts, reply, serve } from "../support/hosts.js";
import { A, eventually, reports } from "../support/table.js";

const validators = () => ({ etag: 1 });
const failing = () => new Transform({ transform: boom });

test.each([
  ["a callback", () => cacheControl(boom), /Fix the callback/],
  ["an async callback", () => cacheControl(async () => ({})), /must be synchronous/],
  ["a final rule", () => cookieAllowlist({ allow: boom }), /Fix the callback/],
  ["an observer", () => timing({ log: boom }), /Catch the error/],
  [
    "a store",
    () => contentCache({ validators, store: { get: boom, set() {} }, keepHeaders: [] }),
    /pass onError/,
  ],
  [
    "a transform",
    () => filter(async (_req, next) => (await next()).pipeThrough(failing())),
    /Fix the transform/,
  ],
  ["a lost header", () => contentCache({ validators }), /keepHeaders/],
  ["an exposed header", () => cors({ origin: A }), /exposedHeaders/],
  ["a cookie", () => cookieAllowlist({ allow: [], reportOnly: true }), /list it/],
])(
  "a warning about %s names the request and the fix, and nothing of ours",
  async (_name, create, fix) => {
    const warnings = reports((warning) => warning);
    const headers = {
      "Set-Cookie": "a=s3cret",
      "X-Total": "1",
      "Access-Control-Expose-Headers": "X-Total",
    };
    const server = await serve(hosts[3], create(), reply("a", headers));
    await server.get({ origin: A }, "http://user:s3cret@a.test/path?key=s3cret").catch(() => {});
    await eventually(() => expect(warnings).toHaveLength(1));
    const [{ stack, detail = "" }] = warnings;
    const text = `${stack}\n${detail}`;
    expect(text).toContain("GET http://a.test/path");
    expect(text).toMatch(fix);
    expect(text).not.toMatch(/s3cret|\/src\/|\/dist\/|node:/);
  },
);

test("it keeps the frames of the app's own error", async () => {
  const details = reports("detail");
  await (await serve(hosts[3], cacheControl(boom), reply())).get();
  expect(details).toEqual([expect.stringMatching(/\n +at boom .*hosts\.ts/)]);
});
