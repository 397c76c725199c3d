// A test collects the warnings that it expects with `reports()`, or its file names them with
// `mayWarn()`. Any other warning fails the test.

import { afterAll, afterEach, expect } from "vitest";

const unexpected = [];
// Most apps in the tests have an allowlist, and a cookie for it to remove.
const expected = [/^cookieAllowlist: the cookie .* was removed/];

/** For a warning that follows from how a file's apps are set up, and that is tested elsewhere. */
export const mayWarn = (pattern) => void expected.push(pattern);

process.removeAllListeners("warning");
process.on("warning", ({ name, code, message }) => {
  // http-proxy, which some tests put behind our filters, calls `util._extend`.
  if (code === "DEP0060" || expected.some((pattern) => pattern.test(message))) return;
  unexpected.push(`${name}: ${message}`);
});

async function expectNoWarning() {
  // Node emits a warning on the next tick.
  await new Promise((resolve) => process.nextTick(resolve));
  expect(unexpected.splice(0), "Unexpected warnings").toEqual([]);
}

afterEach(expectNoWarning);
afterAll(expectNoWarning);
