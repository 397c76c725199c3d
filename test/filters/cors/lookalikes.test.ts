import { cors } from "http-filters";
import { describe, expect, test } from "vitest";
import { hosts, reply, serve } from "../../support/hosts.js";
import { A, reports, thrownBy } from "../../support/table.js";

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
    [/^https:\/\/.*\.vercel\.app$/, "https://evil.vercel.app"],
    [/\.netlify\.app$/, "https://evil.netlify.app"],
    [/^https:\/\/shop-[a-z0-9-]+\.vercel\.app$/, "https://shop-evil.vercel.app"],
    [/^https:\/\/pr-\d+\.onrender\.com$/, "https://pr-1.onrender.com"],
    [/^https:\/\/.+\.co\.uk$/, "https://evil.co.uk"],
    [/^http:\/\/192\.168\..*$/, "http://192.168.evil"],
    [/^http:\/\/localhost.*$/, "http://localhostevil.com"],
    [/^https:\/\/.*$/, "https://evil.com"],
    [/^https?:\/\/[^/]+$/, "https://evil.com"],
  ])("such as %s, which names no domain of the app's, gets one too", (origin, stranger) => {
    const reported = reports();
    cors({ origin, credentials: true });
    expect(reported).toEqual([expect.stringContaining(`also matches ${stranger},`)]);
    expect(reported[0]).toContain("a domain that you own");
  });

  test.each([
    /^https:\/\/.*\.mine\.vercel\.app$/,
    /^https:\/\/mine\.vercel\.app$/,
    /^http:\/\/192\.168\.\d+\.\d+(:\d+)?$/,
    /^https?:\/\/(localhost|127\.0\.0\.1)(:.*)?$/,
    /^http:\/\/.*\.localhost:\d+$/,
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

test.each(["http://192.168.0.0/16", "10.0.0.0/8", "https://172.16.0.0/12"])(
  "the range %s is refused, with an example of a safe RegExp",
  (range) => {
    const reported = reports();
    const { message } = thrownBy(() => cors({ origin: range }));
    const origin = new RegExp(/ranges are not read.*as in \/(.*)\/$/.exec(message)[1]);
    cors({ origin, credentials: true });
    const tried = ["http://192.168.4.7:3000", "http://192.169.0.1", "http://192.168.1.2.evil.com"];
    expect([tried.map((each) => origin.test(each)), reported]).toEqual([[true, false, false], []]);
  },
);
