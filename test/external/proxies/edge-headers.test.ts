// Edges that go by their own header, where removing it is not the same as restricting it.

import { cacheControl } from "http-filters";
import { expect, test } from "vitest";
import { lifetimeOf, OWN_HEADER_ONLY } from "../../support/cache-model.js";
import { send } from "../../support/client.js";
import { hosts, reply, serve } from "../../support/hosts.js";
import { onProxies } from "../../support/proxies.js";

const express5 = hosts[1];
const ASK = { private: true, noCache: true };
const IGNORING = "proxy_ignore_headers Cache-Control Expires Set-Cookie; proxy_cache_valid 200 2m;";
const ESI = `sub vcl_backend_response {
  if (beresp.http.Surrogate-Control ~ "ESI/1.0") { set beresp.do_esi = true; }
}`;

onProxies((inFrontOf, program) => {
  if (program === "nginx") {
    test.each([
      ["no filter", undefined, "0", "bob"],
      ["no filter and no header", undefined, undefined, "ann"],
      ["no filter and a lifetime", undefined, "60", "ann"],
      ["private, no-cache", ASK, "0", "bob"],
      ["private, no-cache over a lifetime", ASK, "60", "bob"],
      ["no-store with override", { noStore: true, override: true }, "0", "bob"],
      [
        "a private lifetime with override",
        { private: true, maxAge: 5, override: true },
        "0",
        "bob",
      ],
      ["a final no-store, and no header", { noStore: true, final: true }, undefined, "bob"],
    ])("ignoring Cache-Control, with %s", async (_name, options, expires, owner) => {
      const page = ({ headers: { user } }, res) => {
        if (expires) res.set("X-Accel-Expires", expires);
        res.cookie("sid", user ?? "").send(user);
      };
      const app = await serve(express5, ...(options ? [cacheControl(options)] : []), page);
      const proxy = await inFrontOf(app, IGNORING);
      const get = (server, user) => send(server, { path: "/me", headers: { user } });
      await get(proxy, "ann");
      const { body, cookies } = await get(proxy, "bob");
      expect([body, cookies]).toEqual([owner, [`sid=${owner}; Path=/`]]);
      // The model that the sharing property relies on agrees with nginx.
      const { headers } = await get(app, "ann");
      expect(lifetimeOf(OWN_HEADER_ONLY, headers) > 0).toBe(owner === "ann");
    });
  } else {
    test("a page that sets a cookie still has its includes filled in", async () => {
      const esi = { "Surrogate-Control": 'content="ESI/1.0"', "Set-Cookie": "a=1" };
      const page = reply('<p><esi:include src="/part"/></p>', esi);
      const app = await serve(express5, cacheControl(ASK), (req, res) =>
        req.url === "/part" ? res.send("part") : page(req, res),
      );
      expect((await send(await inFrontOf(app, ESI))).body).toBe("<p>part</p>");
    });
  }
});
