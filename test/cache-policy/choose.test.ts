// The order in which one cacheControl decides. Each row adds a fact that outranks the rows below
// it.

import { expect, test } from "vitest";
import { choose } from "../../src/cache-policy/choose.js";
import { readPolicy } from "../../src/filters/cache-control/options.js";

const PLAIN = { method: "GET", status: 200, type: "other", setBy: "nobody" };
const ASK = "private, no-cache";
const MINE = { private: true, maxAge: 60 };
const SHARED = { public: true, maxAge: 60 };
const page = { asksForAsset: true, type: "html" };

test.each([
  [
    { later: "whole policy" },
    { ...MINE, override: true },
    "nothing",
    undefined,
    /later cacheControl/,
  ],
  [{ later: "nothing" }, MINE, "nothing", undefined, /later cacheControl/],
  [{ setBy: "handler" }, { ...MINE, statuses: [404] }, "no lifetime", undefined, /status is 200/],
  [{ setBy: "handler", method: "PUT" }, MINE, "no lifetime", undefined, /handler set its own/],
  [{ later: "no lifetime", method: "PUT" }, MINE, "no lifetime", ASK, /later cacheControl/],
  [{ method: "PUT", status: 404 }, MINE, "no lifetime", ASK, /method is PUT/],
  [{ status: 404, handlerForbidsReuse: true }, MINE, "no lifetime", ASK, /status is 404/],
  [{ status: 416 }, { ...SHARED, statuses: [416] }, "no lifetime", undefined, /status is 416/],
  [{ handlerForbidsReuse: true, requestHasBody: true }, MINE, "no lifetime", ASK, /Pragma/],
  [{ requestHasBody: true, ...page }, SHARED, "no lifetime", ASK, /has a body/],
  [{ ...page, type: "unknown" }, MINE, "nothing", undefined, /Content-Type.*is unknown/],
  [page, MINE, "no lifetime", ASK, /HTML was sent/],
  [page, SHARED, "no lifetime", "no-cache", /HTML was sent/],
  [{ ...page, setBy: "file server" }, SHARED, "no lifetime", undefined, /HTML was sent/],
  [{ ...page, status: 301 }, SHARED, "whole policy", "public, max-age=60", /is cacheable/],
  [{ ...page, type: "unknown" }, ASK, "whole policy", ASK, /is cacheable/],
  [
    { setBy: "handler" },
    { ...MINE, override: true },
    "whole policy",
    "private, max-age=60",
    /is cacheable/,
  ],
  [{ setBy: "file server" }, MINE, "whole policy", "private, max-age=60", /is cacheable/],
])("with %o, %o gives %s", (facts, options, gives, cacheControl, reason) => {
  const choice = choose({ ...PLAIN, ...facts }, readPolicy(options));
  expect([choice.gives, choice.cacheControl]).toEqual([gives, cacheControl]);
  expect(choice.reason).toMatch(reason);
});
