import {
  cacheControl,
  conditional,
  cookieAllowlist,
  cors,
  FilterConfigError,
  preflight,
  timing,
} from "http-filters";
import { expect, test } from "vitest";
import { listItems } from "../../src/options/lists.js";
import { parseDuration } from "../../src/options/values.js";
import { thrownBy } from "../support/table.js";

const factories = { cacheControl, conditional, cookieAllowlist, cors, preflight, timing };

test.each([
  [0, 0],
  [90, 90],
  ["600", 600],
  ["30s", 30],
  ["5m", 300],
  ["1h", 3600],
  ["1H", 3600],
  ["7d", 604_800],
  ["1y", 31_536_000],
  ["2 hours", 7200],
  [" 1 Week ", 604_800],
  ["1.1h", 3960],
  ["10\u00a0min", 600],
  ...[
    -1,
    1.5,
    Number.NaN,
    Infinity,
    31_536_000_000,
    "",
    "soon",
    "5M",
    "500ms",
    "1,5h",
    "-5s",
    "1e3",
    null,
    true,
  ].map((value) => [value, undefined]),
])("the duration %o is %o seconds", (value, seconds) => {
  expect(parseDuration(value)).toBe(seconds);
});

test.each([
  ["a,b"],
  [" a , ,b,\r\n"],
  ["\ufeffa,\u00a0b"],
  [["a", "", " b"]],
  [["a, b"]],
  [new Set(["a", "b"])],
])("the list %o is a and b", (list) => expect(listItems(list)).toEqual(["a", "b"]));

test("every problem is reported at once", () => {
  const error = thrownBy(() => cors({ origins: "x\ny", maxAge: "soon", credentials: "yes" }));
  expect(error).toBeInstanceOf(TypeError);
  expect(error.name).toBe("FilterConfigError");
  expect(error.problems.map(({ filter, option, value }) => [filter, option, value])).toEqual([
    ["cors", "origins", "x\ny"],
    ["cors", "credentials", "yes"],
    ["cors", "origin", undefined],
    ["cors", "maxAge", "soon"],
  ]);
  expect(error.message.split("\n")).toHaveLength(5);
  expect(error.message).toContain(
    'cors: origins is "x\\ny". No such option. Did you mean "origin"?',
  );
});

test.each([
  [
    "cookieAllowlist",
    { allow: [], request: undefined, attributes: { path: undefined }, onDrop: undefined },
  ],
  ["cors", { origin: "*", methods: undefined, maxAge: undefined }],
  ["preflight", { origin: "*", credentials: undefined }],
  ["conditional", { validators: undefined, weak: undefined }],
  ["cacheControl", { maxAge: 1, expires: undefined, statuses: undefined }],
  ["timing", { log: undefined, header: undefined }],
])("%s takes undefined for a default, and returns a named middleware", (name, options) => {
  const middleware = factories[name](options);
  expect([middleware.name, middleware.length]).toEqual([name, 3]);
  for (const wrong of [null, "x", [], { ...options, nonsense: 1 }]) {
    expect(() => factories[name](wrong)).toThrow(FilterConfigError);
  }
});
