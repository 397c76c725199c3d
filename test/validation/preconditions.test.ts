import { conditional } from "http-filters";
import { describe, expect, test } from "vitest";
import { expressHosts, onHosts, reply, stream } from "../support/hosts.js";
import { mayWarn } from "../support/warnings.js";

mayWarn(/the response to a write has Express's hash/);

// RFC 9110 13.2.2 in full. Each header value is listed with the truth of its condition, as 13.1
// defines it; `undefined` is a header that is absent or must be ignored.

const MODIFIED = "Sun, 06 Nov 1994 08:49:37 GMT";
const EARLIER = "Sun, 06 Nov 1994 08:49:36 GMT";
const LATER = "Sun, 06 Nov 1994 08:49:38 GMT";
const SAME = [MODIFIED, "Sunday, 06-Nov-94 08:49:37 GMT", "Sun Nov  6 08:49:37 1994", LATER];
const BEFORE = [EARLIER, "Sunday, 06-Nov-94 08:49:36 GMT", "Sun Nov  6 08:49:36 1994"];
const INVALID = ["2030", "1990", "2030-01-01T00:00:00Z", `${MODIFIED}, ${MODIFIED}`, ""];
const all = (values, truth) => values.map((value) => [value, truth]);

function conditions(strong) {
  return {
    "if-match": [
      ["*", true],
      ['"b"', false],
      ['"a"', strong],
      ['"b", "a"', strong],
      ...all(['W/"a"', "a", '"a', ""], false),
    ],
    "if-unmodified-since": [...all(SAME, true), ...all(BEFORE, false), ...all(INVALID, undefined)],
    "if-none-match": [
      ...all(['"b"', '"a,b"', "a", '"a', ""], true),
      ...all(['"a"', 'W/"a"', '"b",W/"a"', "*"], false),
    ],
    "if-modified-since": [...all(BEFORE, true), ...all(SAME, false), ...all(INVALID, undefined)],
  };
}

function statusFor(method, truth) {
  const read = method === "GET" || method === "HEAD";
  if ((truth["if-match"] ?? truth["if-unmodified-since"]) === false) return 412;
  if (truth["if-none-match"] === false) return read ? 304 : 412;
  if (read && truth["if-none-match"] === undefined && truth["if-modified-since"] === false)
    return 304;
  return 200;
}

/** Every value alone, then every combination of absent, true and false. */
function requests(strong) {
  const lists = Object.entries(conditions(strong));
  const alone = lists.flatMap(([name, values]) => values.map((value) => [[name, ...value]]));
  let combined = [[]];
  for (const [name, values] of lists) {
    const picks = [true, false].map((truth) => [
      name,
      ...values.find((value) => value[1] === truth),
    ]);
    combined = combined.flatMap((chosen) => [chosen, ...picks.map((pick) => [...chosen, pick])]);
  }
  return [...alone, ...combined].map((chosen) => ({
    headers: Object.fromEntries(chosen.map(([name, value]) => [name, value])),
    truth: Object.fromEntries(chosen.map(([name, , truth]) => [name, truth])),
  }));
}

describe.each(['"a"', 'W/"a"'])("the tag %s", (etag) => {
  const rows = requests(etag === '"a"');
  const own = { ETag: etag, "Last-Modified": MODIFIED };

  // Before the handler, the host has no part in the verdict.
  onHosts(
    (start) => {
      test.each(["GET", "HEAD", "PUT", "POST", "DELETE"])(
        "%s, before the handler",
        async (method) => {
          const validators = () => ({ etag, lastModified: Date.parse(MODIFIED) + 999 });
          let runs = 0;
          const server = await start(conditional({ validators }), (req, res) => {
            runs++;
            reply()(req, res);
          });
          for (const { headers, truth } of rows) {
            runs = 0;
            const { status } = await server.send({ method, headers });
            const expected = statusFor(method, truth);
            expect({ headers, status, runs }).toEqual({
              headers,
              status: expected,
              runs: Number(expected === 200),
            });
          }
        },
      );
    },
    expressHosts.slice(1, 2),
  );

  onHosts((start) => {
    test.each([
      ["GET", "whole", reply("hello", own)],
      ["HEAD", "whole", reply("hello", own)],
      ["GET", "streamed", stream(["hel", "lo"], own)],
    ])("%s, after a handler whose body is %s", async (method, _kind, handler) => {
      const server = await start(conditional(), handler);
      for (const { headers, truth } of rows) {
        const { status } = await server.send({ method, headers });
        expect({ headers, status }).toEqual({ headers, status: statusFor(method, truth) });
      }
    });
  });
});
