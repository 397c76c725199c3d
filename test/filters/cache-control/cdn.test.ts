import { cacheControl, conditional } from "http-filters";
import { boom, reply } from "../../support/hosts.js";
import { refuses, table } from "../../support/table.js";

const [CC, CDN] = ["cache-control", "cdn-cache-control"];
const use = cacheControl({ maxAge: 60, cdn: { maxAge: "1d", staleIfError: "1h" } });

table([
  [
    "beside Cache-Control",
    { use },
    { [CC]: "max-age=60", [CDN]: "max-age=86400, stale-if-error=3600" },
  ],
  [
    "as text, alone",
    { use: cacheControl({ cdn: "max-age=5" }) },
    { [CC]: undefined, [CDN]: "max-age=5" },
  ],
  [
    "alone, it leaves the app's policy",
    { use: [cacheControl({ noCache: true }), cacheControl({ cdn: "max-age=5" })] },
    { [CC]: "no-cache", [CDN]: "max-age=5" },
  ],
  ["not on an error", { use, handler: boom }, { status: 500, [CDN]: undefined }],
  ["not on a write", { use, method: "POST" }, { [CDN]: undefined }],
  [
    "not on a 412",
    { use: [conditional(), use], headers: { "if-match": '"a"' } },
    { status: 412, [CDN]: undefined },
  ],
  [
    "not on an error that gets no-store",
    { use: cacheControl({ noStore: true, cdn: "max-age=5" }), handler: boom },
    { status: 500, [CC]: "no-store", [CDN]: undefined },
  ],
  [
    "no-store on everything",
    { use: cacheControl({ cdn: "no-store" }), handler: boom },
    { status: 500, [CDN]: "no-store" },
  ],
  [
    "private beside a cookie",
    { use, handler: reply("", { "Set-Cookie": "a=1" }) },
    { [CDN]: /^private, /, [CC]: /^private, / },
  ],
  [
    "not over the handler's Cache-Control",
    { use, handler: reply("", { [CC]: "private" }) },
    { [CDN]: undefined },
  ],
  [
    "not over its own",
    { use, handler: reply("", { [CDN]: "no-store" }) },
    { [CC]: "max-age=60", [CDN]: "no-store" },
  ],
]);

refuses(cacheControl, [
  [{ cdn: {} }, "cdn", /directive/],
  [{ cdn: true }, "cdn", /object/],
  [{ cdn: { noStore: true, maxAge: 5 } }, "cdn.maxAge", /contradicts/],
]);
