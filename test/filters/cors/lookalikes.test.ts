import { cors } from "http-filters";
import { describe, expect, test } from "vitest";
import { hosts, reply, serve } from "../../support/hosts.js";
import { A, reports } from "../../support/table.js";

describe("with credentials, a RegExp", () => {
  test.each([
    [/example\.com$/, "https://evilexample.com", "https://a.example.com"],
    [/^https:\/\/.*example\.org$/, "https://evilexample.org", "https://example.org"],
    [/^https:\/\/app.example.com$/, "https://appxexample.com", "https://app.example.com"],
    [/^https?:\/\/\w+.example\.net$/, "https://evilexample.net", "https://a.example.net"],
    // It is anchored and its dots are escaped, so only trying a host shows the mistake.
    [/^https:\/\/[\w.-]*example\.io$/, "https://evilexample.io", "https://a.example.io"],
    [/shop\.co\.uk$/i, "https://evilshop.co.uk", "https://shop.co.uk"],
    [/(?:one|two)\.(com|org):\d+$/, "https://evilone.com:1", "https://one.com:8443"],
    [/^https:\/\/a\.test$|b\.example$/, "https://evilb.example", "https://b.example"],
  ])("such as %s gets one warning, with a safe spelling", async (pattern, lookalike, own) => {
    const reported = reports();
    const mount = cors({ origin: pattern, credentials: true });
    cors({ origin: [A, pattern], credentials: true });
    expect(reported).toEqual([expect.stringContaining(`also matches ${lookalike},`)]);
    const safe = new RegExp(/as in \/(.*)\/$/.exec(reported[0])[1]);
    expect([safe.test(own), safe.test(lookalike)]).toEqual([true, false]);
    cors({ origin: safe, credentials: true });
    expect(reported).toHaveLength(1);
    const { headers } = await (await serve(hosts[3], mount, reply())).get({ origin: own });
    expect(headers["access-control-allow-origin"]).toBe(own);
  });

  test.each([
    /^https:\/\/app\.example\.com$/,
    /\.example\.com$/,
    /^https:\/\/[a-z]+-app\.example\.com$/,
    /^https:\/\/(.+\.)?example[.]com$/,
    /app\.example\.com$/,
    /localhost:\d+$/,
  ])("such as %s, which lets in no other domain, gets none", (origin) => {
    const reported = reports();
    cors({ origin, credentials: true });
    cors({ origin: /without-credentials\.com$/ });
    expect(reported).toEqual([]);
  });
});
