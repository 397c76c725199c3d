import { conditional, cors, ranges } from "http-filters";
import { describe, expect, test } from "vitest";
import { expressHosts, onHosts, reply } from "../../support/hosts.js";
import { A, B, check, reports, table } from "../../support/table.js";

const HOLDS = { "if-none-match": '"v1"' };
const DATE = "Sun, 06 Nov 1994 08:49:37 GMT";
const tagged = (headers = {}) => reply("hello", { ETag: '"v1"', ...headers });
const early = () => conditional({ validators: () => ({ etag: "v1" }) });
/** A 304 from the handler itself, as from a proxied upstream. */
const upstream304 = reply("", {}, 304);

describe("CORS", () => {
  const NOBODY = "https://denied.invalid";
  const granting = (origin, credentials, exposed, timing) => ({
    status: 304,
    "access-control-allow-origin": origin,
    "access-control-allow-credentials": credentials,
    "access-control-expose-headers": exposed,
    "timing-allow-origin": timing,
  });
  const NOTHING = granting(NOBODY, "false", "", NOBODY);
  const full = { origin: A, credentials: true, exposedHeaders: "X-A", exposeTiming: true };

  describe.each([
    ["an early 304", (ours) => ({ use: [ours, early()] })],
    ["a late 304", (ours) => ({ use: [ours, conditional()], handler: tagged() })],
    ["a 304 made further out", (ours) => ({ use: [conditional(), ours], handler: tagged() })],
    ["the handler's 304", (ours) => ({ use: ours, handler: upstream304 })],
  ])("%s", (_name, arrange) => {
    const from = (origin, options) => ({
      ...arrange(cors(options)),
      headers: { ...HOLDS, ...(origin && { origin }) },
    });
    table([
      ["repeats a full grant", from(A, full), granting(A, "true", "X-A", A)],
      ["repeats a plain one", from(A, { origin: A }), granting(A)],
      [
        "closes the rest of one that a function chose",
        from(A, () => ({ origin: A })),
        granting(A, "false", "", NOBODY),
      ],
      ["closes all for a denied origin", from(B, full), NOTHING],
      ["adds nothing with no Origin", from(undefined, full), granting()],
      [
        "denies everything where the function returns no options",
        from(A, () => undefined),
        NOTHING,
      ],
    ]);
  });

  const denied = (headers, use = []) => ({
    use: [cors(full), ...use],
    handler: tagged({ "Last-Modified": DATE }),
    headers: { origin: B, ...headers },
  });
  table([["Express's own 304", denied({ "if-modified-since": DATE }), NOTHING]], expressHosts);
  const ABSENT = granting(undefined, undefined, undefined, undefined);
  table([
    [
      "a 206 that adds to a copy",
      denied({ range: "bytes=1-", "if-range": '"v1"' }, [ranges()]),
      { ...NOTHING, status: 206 },
    ],
    ["not a first 206", denied({ range: "bytes=1-" }, [ranges()]), { ...ABSENT, status: 206 }],
    ["not a 200", denied({ "if-none-match": '"v0"' }), { ...ABSENT, status: 200 }],
  ]);

  onHosts((start) => {
    test("with cors mounted after validators, the handler is run for the 304", async () => {
      const reported = reports();
      const server = await start(early(), cors(full), reply());
      await server.get({ origin: A });
      check(await server.get({ ...HOLDS, origin: B }), NOTHING);
      check(await server.get({ ...HOLDS, origin: A }), granting(A, "true", "X-A", A));
      expect(reported).toEqual([expect.stringMatching(/Mount cors before it/)]);
    });

    test("an upstream's CORS headers that cors replaces cost no early 304", async () => {
      const reported = reports();
      const server = await start(
        cors(full),
        early(),
        tagged({ "Access-Control-Allow-Origin": "*" }),
      );
      await server.get({ origin: A });
      check(await server.get({ ...HOLDS, origin: B }), NOTHING);
      expect(reported).toEqual([]);
    });
  });
});
