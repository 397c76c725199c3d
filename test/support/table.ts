import { FilterConfigError } from "http-filters";
import { expect, onTestFinished, test, vi } from "vitest";
import { hosts, onHosts, reply } from "./hosts.js";

/**
 * Checks a response. `status`, `message`, `body` and `cookies` are what they say. Any other key is
 * a header in any letter case, where `undefined` means absent. A RegExp matches, and an array gives
 * each line.
 */
export function check(response, expected) {
  const actual = {};
  const wanted = {};
  for (const [key, value] of Object.entries({ status: 200, ...expected })) {
    const name = key.toLowerCase();
    if (["status", "message", "body", "cookies"].includes(key)) actual[name] = response[key];
    else actual[name] = find(Array.isArray(value) ? response.lines : response.headers, name);
    wanted[name] = value instanceof RegExp ? expect.stringMatching(value) : value;
  }
  expect(actual).toEqual(wanted);
}

const find = (headers, name) =>
  Object.entries(headers).find(([each]) => each.toLowerCase() === name)?.[1];

/** Runs rows of `[name, { use, handler, method, path, headers }, expected]` on each host. */
export function table(rows, on = hosts) {
  onHosts((start) => {
    test.each(rows)("%s", async (_name, { use = [], handler = reply(), ...request }, expected) => {
      const server = await start(...[use].flat(), handler);
      check(await server.send(request), expected);
    });
  }, on);
}

/** Runs rows of `[options, option at fault, what the fix says]` against a factory. */
export function refuses(factory, rows) {
  test.each(rows)("refuses %o", (options, option, fix) => {
    const error = thrownBy(() => factory(options));
    expect(error).toBeInstanceOf(FilterConfigError);
    expect(error.problems).toContainEqual(
      expect.objectContaining({ option, fix: expect.stringMatching(fix) }),
    );
  });
}

export function thrownBy(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  return undefined;
}

/** Collects the warnings of this test: their messages, another field, or what a function picks. */
export function reports(pick = "message") {
  const messages = [];
  const spy = vi.spyOn(process, "emitWarning").mockImplementation((warning, ...details) => {
    if (details.includes("DEP0060")) return;
    messages.push(typeof pick === "function" ? pick(warning) : (warning[pick] ?? warning));
  });
  onTestFinished(() => spy.mockRestore());
  return messages;
}

export const eventually = (assertion) => vi.waitFor(assertion, { timeout: 10_000, interval: 5 });

/** A promise with its `open` function, for stepping a handler from a test. */
export function gate() {
  let open: (value?: unknown) => void;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return Object.assign(opened, { open });
}

export const A = "https://app.example.com";
export const B = "https://evil.example.net";
