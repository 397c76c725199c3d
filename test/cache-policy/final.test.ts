import { beforeHeaders, cacheControl, conditional, contentCache, filter, when } from "http-filters";
import { expect, test } from "vitest";
import { runBlock } from "../support/docs.js";
import { boom, onHosts, reply } from "../support/hosts.js";
import { check, refuses, reports, table } from "../support/table.js";

const [CC, CDN] = ["cache-control", "cdn-cache-control"];
const NEVER = { noStore: true, final: true };
const never = cacheControl(NEVER);
const OPEN = {
  [CC]: "public, max-age=60",
  [CDN]: "max-age=60",
  "cloudflare-cdn-cache-control": "max-age=60",
  "surrogate-control": "max-age=60",
  "x-accel-expires": "60",
  expires: "Sun, 01 Jan 2040 00:00:00 GMT",
};
const NO_OTHER_EDGE = {
  "surrogate-control": "no-store",
  "edge-control": "no-store",
  "x-accel-expires": "0",
};
const CLOSED = { ...NO_OTHER_EDGE, [CC]: "no-store", [CDN]: "no-store", expires: /1970/ };
const open = reply("", OPEN);
const hour = cacheControl({ public: true, maxAge: "1h", cdn: "max-age=60", override: true });
const late = (_req, res, next) => {
  beforeHeaders(res, (headers) =>
    Object.entries(OPEN).forEach((each) => void headers.set(...each)),
  );
  next();
};
const validators = () => ({ etag: "v1", headers: OPEN });

table([
  ["a plain response", { use: never }, CLOSED],
  [
    "beats the handler",
    { use: never, handler: open },
    { ...CLOSED, "cloudflare-cdn-cache-control": "no-store" },
  ],
  ["a later override", { use: [never, hour] }, CLOSED],
  ["an earlier one", { use: [hour, never] }, CLOSED],
  ["earlier middleware", { use: [late, never] }, CLOSED],
  [
    "an earlier filter's own response",
    { use: [filter((_req, next) => next().then(() => ({ status: 200, headers: OPEN }))), never] },
    CLOSED,
  ],
  [
    "validators",
    { use: [never, conditional({ validators })], headers: { "if-none-match": '"v1"' } },
    { ...CLOSED, status: 304 },
  ],
  ["an error", { use: never, handler: boom }, { ...CLOSED, status: 500 }],
  ["inside when", { use: [when(() => true, never), hour] }, CLOSED],
  ["which may skip it", { use: [when(() => false, never), hour] }, { [CC]: /^public/ }],
  ["from a function", { use: [late, cacheControl(() => NEVER), hour] }, CLOSED],
  [
    "private leaves the browser its lifetime",
    { use: cacheControl({ private: true, final: true }), handler: open },
    { ...NO_OTHER_EDGE, [CC]: "private, max-age=60", [CDN]: "private, max-age=60" },
  ],
  [
    "it loosens nothing itself",
    { use: cacheControl({ noCache: true, final: true }), handler: reply("", { [CC]: "no-store" }) },
    { [CC]: "no-store", [CDN]: "no-store" },
  ],
  [
    "for a CDN alone",
    { use: cacheControl({ cdn: "no-store", final: true }), handler: open },
    { ...NO_OTHER_EDGE, [CC]: OPEN[CC], [CDN]: "no-store" },
  ],
  [
    "only for its statuses",
    { use: cacheControl({ ...NEVER, statuses: [404] }), handler: open },
    OPEN,
  ],
]);

refuses(cacheControl, [
  ...[{ maxAge: 5 }, { public: true }, { cdn: "max-age=5" }, { expires: new Date(0) }].map(
    (more) => [{ ...more, final: true }, "final", /Only a restriction/],
  ),
  [{ noTransform: true, final: true }, "final", /noStore, noCache or private/],
]);

onHosts((start) => {
  test("a content cache stores nothing that a hit would send without it", async () => {
    const reported = reports();
    const own = cacheControl({ private: true, final: true });
    const server = await start(
      late,
      contentCache({ validators: () => ({ etag: 1 }) }),
      own,
      reply(),
    );
    for (const _round of [1, 2]) check(await server.get(), { [CC]: "private, max-age=60" });
    expect(reported).toEqual([expect.stringMatching(/is final.*before the cache/)]);
  });
});

test("the manual's rule holds for a logged-in user alone", async () => {
  const server = await runBlock(
    "docs/cache-control.md",
    "Never cache a logged-in user's responses",
    open,
  );
  check(await server.get({ authorization: "a" }), CLOSED);
  check(await server.get(), OPEN);
});
