// The Vary and the ETag of a 304 whose 200 may have been compressed.

import compression from "compression";
import { cacheControl, conditional, cors } from "http-filters";
import { describe } from "vitest";
import { expressHosts, http1Hosts, reply } from "../support/hosts.js";
import { A, table } from "../support/table.js";

const HOLDS = { "if-none-match": '"v1"' };
const DATE = "Sun, 06 Nov 1994 08:49:37 GMT";
const tagged = (headers = {}) => reply("hello", { ETag: '"v1"', ...headers });

describe("a Vary that we put on Express's own 304 has compression's name too", () => {
  const row = (name, ours, vary) => [
    name,
    { use: [compression(), ours], handler: tagged(), headers: HOLDS },
    { status: 304, vary },
  ];
  table(
    [
      row("cors", cors({ origin: A }), "Accept-Encoding, Origin"),
      row("cacheControl", cacheControl({ vary: "Cookie" }), "Cookie, Accept-Encoding"),
      row("with none, the stored one stays", cacheControl({ maxAge: 5 }), undefined),
    ],
    expressHosts,
  );
});

describe("a 304 for a date alone", () => {
  const SINCE = { "if-modified-since": DATE };
  const GZIP = { "accept-encoding": "gzip" };
  const text = (etag) =>
    reply("a".repeat(2000), { "Content-Type": "text/plain", ETag: etag, "Last-Modified": DATE });
  const dated = conditional({ validators: () => ({ etag: "v1", lastModified: DATE }) });
  const row = (name, use, headers, etag, own = '"v1"') => [
    name,
    { use, handler: text(own), headers },
    { status: 304, etag },
  ];
  const compressed = [compression(), conditional()];
  table(
    [
      row("has no tag of other bytes", compressed, { ...SINCE, ...GZIP }, undefined),
      row(
        "has no tag of other bytes if it is early",
        [compression(), dated],
        { ...SINCE, ...GZIP },
        undefined,
      ),
      row(
        "has no tag of other bytes if the filter is before compression",
        compressed.toReversed(),
        { ...SINCE, ...GZIP },
        undefined,
      ),
      row(
        "has no tag of other bytes for If-None-Match: *",
        compressed,
        { "if-none-match": "*", ...GZIP },
        undefined,
      ),
      row("keeps a weak tag", compressed, { ...SINCE, ...GZIP }, 'W/"v1"', 'W/"v1"'),
      row("keeps its tag for a client that takes no coding", compressed, SINCE, '"v1"'),
      row("keeps its tag where nothing compresses", conditional(), { ...SINCE, ...GZIP }, '"v1"'),
    ],
    http1Hosts,
  );
});
