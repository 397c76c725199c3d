// A later cors can take a permission away, and never add one.

import { conditional, contentCache, cors } from "http-filters";
import { expect, test } from "vitest";
import { boom, onHosts, reply } from "../../support/hosts.js";
import { A, B, check, reports, table } from "../../support/table.js";
import { mayWarn } from "../../support/warnings.js";

mayWarn(/an earlier cors has already/);

const ALLOW = "access-control-allow-origin";
const allowing = (origin, credentials, exposed, timing) => ({
  [ALLOW]: origin,
  "access-control-allow-credentials": credentials,
  "access-control-expose-headers": exposed,
  "timing-allow-origin": timing,
});
const FULL = { origin: A, credentials: true, exposedHeaders: "X-A, X-B", exposeTiming: true };
const both = (first, later, origin = A) => ({
  use: [cors(first), cors(later)],
  headers: { origin },
});

table([
  ["the same options change nothing", both(FULL, FULL), allowing(A, "true", "X-A, X-B", A)],
  [
    "a later cors removes credentials, exposed headers and timing",
    both(FULL, { origin: A }),
    allowing(A),
  ],
  [
    "a later cors removes some of the exposed headers",
    both(FULL, { ...FULL, exposedHeaders: "x-b" }),
    allowing(A, "true", "X-B", A),
  ],
  [
    "a later cors narrows exposedHeaders from * to its own list",
    both({ origin: A, exposedHeaders: "*" }, FULL),
    allowing(A, undefined, "X-A, X-B"),
  ],
  ["a later cors denies an origin", both(FULL, { origin: B }), allowing()],
  [
    "a later cors whose origin function throws allows nothing",
    both(FULL, { origin: boom }),
    { ...allowing(), status: 500 },
  ],
  [
    "a later cors whose options function throws allows nothing",
    both(FULL, boom),
    { ...allowing(), status: 500 },
  ],
  ["a later cors adds no permission", both({ origin: A }, FULL), allowing(A)],
  ["a later cors adds no permission to an origin of *", both({ origin: "*" }, FULL), allowing(A)],
  [
    "the first answers the preflight",
    {
      ...both({ origin: "*" }, { origin: A }),
      method: "OPTIONS",
      headers: { origin: B, "access-control-request-method": "PUT" },
    },
    { status: 204, [ALLOW]: "*" },
  ],
  [
    "a 304 takes back what the first once allowed",
    {
      ...both({ origin: "*" }, { origin: A }),
      handler: reply("", {}, 304),
      headers: { origin: B, "if-none-match": '"1"' },
    },
    { status: 304, [ALLOW]: "https://denied.invalid" },
  ],
]);

onHosts((start) => {
  test.each([
    [conditional, { "if-none-match": '"1"' }, /Mount cors before it/],
    [contentCache, {}, /Mount both before the cache/],
  ])("%o between the two does not skip the later one", async (factory, headers, warning) => {
    const reported = reports();
    const between = factory({ validators: () => ({ etag: 1 }) });
    const server = await start(cors({ origin: "*" }), between, cors({ origin: A }), reply());
    check(await server.get({ origin: A }), { [ALLOW]: A });
    const response = await server.get({ ...headers, origin: B });
    expect([undefined, "https://denied.invalid"]).toContain(response.headers[ALLOW]);
    expect(reported).toEqual([expect.stringMatching(warning)]);
  });
});
