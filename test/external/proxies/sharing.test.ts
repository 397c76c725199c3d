// A sample of the sharing property's scenarios, through real caches.

import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { cacheControl } from "http-filters";
import { expect, test } from "vitest";
import * as apps from "../../properties/sharing/apps.js";
import {
  faultsIn,
  ownersIn,
  requestOf,
  scenarios,
  setUp,
} from "../../properties/sharing/scenarios.js";
import { createCache } from "../../support/cache-model.js";
import { onProxies } from "../../support/proxies.js";
import { SEED } from "../../support/seeded.js";

onProxies((inFrontOf, program) => {
  // Each reads one edge header. Varnish takes only `no-store` from its own.
  const kind = program === "nginx" ? "x-accel-expires" : "proxy";

  test("a sample gives nobody another's answer, and is shared only where the model shares it", async () => {
    const { state, begin, restart, warm, asking, origin } = await setUp();
    const real = asking(await inFrontOf(warm));
    const hits = { both: 0, onlyModel: 0 };
    const sample = fc.sample(scenarios, { seed: SEED, numRuns: 80 });
    for (const [at, [plan, sequence]] of sample.entries()) {
      begin(plan);
      const model = createCache(kind, origin);
      for (const step of sequence) {
        if (step.restart) restart();
        // Real caches rewrite these parts of a request, each in its own way. nginx passes a body
        // on.
        const body = program === "nginx" ? step.body : undefined;
        const request = requestOf(plan, { ...step, body, range: undefined, gzip: undefined });
        const before = [state.made.length, model.hits.length];
        // The query keeps the scenarios apart in the one cache.
        const response = await real({ ...request, path: `${request.path}?${at}` });
        const isHit = state.made.length === before[0];
        expect(faultsIn(plan, state.made, request, response)).toEqual([]);
        const { headers } = await model(request);
        // Varnish ignores `private` beside any `Surrogate-Control`, which only that kind of model
        // does.
        if (isHit && !("surrogate-control" in headers))
          expect(model.hits).toHaveLength(before[1] + 1);
        if (model.hits.length > before[1]) hits[isHit ? "both" : "onlyModel"]++;
      }
    }
    expect(hits.both).toBeGreaterThan(hits.onlyModel / 2);
  });

  test("after a restart, a revalidation does not take the user out of a copy's Vary", async () => {
    const { begin, restart, warm, asking } = await setUp();
    const real = asking(await inFrontOf(warm));
    const route = (headers) => ({ headers, status: 200, type: "plain" });
    const plan = {
      setUp: "none",
      parts: ["cors", "brief", "validators"],
      oneTag: true,
      expressTags: false,
    };
    apps.PARTS.brief = { mount: () => cacheControl({ public: true, maxAge: 1 }) };
    begin({ ...plan, paths: ["/me", "/news"], routes: [route("varying"), route("language")] });
    const get = async (path, user) => (await real({ path, headers: { "x-api-key": user } })).body;
    await get("/me", "ann");
    restart();
    await get("/news", "ann");
    // nginx counts in whole seconds.
    await sleep(2100);
    for (const user of ["ann", "bob"]) expect(ownersIn(await get("/me", user))).toEqual([user]);
  });
});
