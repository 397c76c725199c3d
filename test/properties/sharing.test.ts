// Nobody gets another's answer. Two users and a visitor send requests through a shared cache to a
// drawn app, which marks every answer with whom and what it was made for.

import { contentCache } from "http-filters";
import { expect, test, vi } from "vitest";
import { createCache, KINDS, lifetimeOf, READERS } from "../support/cache-model.js";
import { checkCoverage, holds, runsOf } from "../support/seeded.js";
import { intentOf } from "./sharing/intent.js";
import { brokenPromises, gainsOverBare, gainsOverHand } from "./sharing/judges.js";
import { faultsIn, requestOf, scenarios, setUp, USERS } from "./sharing/scenarios.js";

const RUNS = runsOf(300);

const unconditional = ({
  headers: { "if-none-match": _tag, "if-modified-since": _date, ...headers },
  ...rest
}) => ({ ...rest, headers });

test("nobody gets another's answer, no copy outlives its 200, and what is public is shared", async () => {
  const { state, begin, restart, origin, cold, bare, written } = await setUp();
  const counts = { hits: 0, storeHits: 0, timedHits: 0, refreshed: 0 };
  await holds(
    [scenarios],
    async ([plan, sequence]) => {
      vi.setSystemTime(new Date("2030-01-01"));
      begin(plan);

      async function checkedOrigin(request) {
        const response = await origin(request);
        const { status, headers, body } = response;
        if (/hit/.test(headers["cache-status"])) {
          counts[/ttl/.test(headers["cache-status"]) ? "timedHits" : "storeHits"]++;
          const miss = await cold(unconditional(request));
          if (status === 200) expect([body, headers.link]).toEqual([miss.body, miss.headers.link]);
          // A fixed `Expires` from the handler is stored as it is, so it draws nearer.
          const longer = READERS.filter(
            (reader) =>
              lifetimeOf(reader, headers) >
              Math.max(lifetimeOf(reader, miss.headers), KINDS.includes(reader) ? -1 : 0),
          );
          if (status === 200) expect(longer).toEqual([]);
        }
        if (status === 200 && intentOf(plan, request).public) {
          const isStale =
            /hit/.test(headers["cache-status"]) && !/max-age/.test(headers["cache-control"]);
          if (!isStale) expect(lifetimeOf("proxy", headers)).toBeGreaterThan(0);
        }
        if (status === 304) return response;
        const unfiltered = await bare(unconditional(request));
        // Otherwise a filter, or a route from the manual, has responded in the handler's place.
        if (unfiltered.status === status) {
          const byHand = await written(unconditional(request));
          expect([
            ...gainsOverBare(plan, request, response, unfiltered),
            ...(request.method === "GET" ? gainsOverHand(response, byHand, unfiltered) : []),
            ...brokenPromises(plan, request, response),
          ]).toEqual([]);
        }
        return response;
      }
      const checkUpdate = (kind) => async (copy, request) => {
        if (kind !== "browser" && copy.lifetime > 0) counts.refreshed++;
        if (copy.lifetime <= copy.firstLifetime) return;
        const { headers } = await cold(unconditional(request));
        expect(copy.lifetime).toBeLessThanOrEqual(lifetimeOf(kind, headers));
      };

      const shared = createCache(plan.kind, checkedOrigin, checkUpdate(plan.kind));
      const browsers = USERS.map(() => createCache("browser", shared, checkUpdate("browser")));
      for (const step of sequence) {
        vi.setSystemTime(Date.now() + step.seconds * 1000);
        if (step.restart) restart();
        if (step.edit) {
          state.version++;
          await contentCache({ ttl: 1, store: state.store }).clear();
        }
        const request = requestOf(plan, step);
        // No browser sends a GET with a body.
        const client = request.body ? shared : browsers[USERS.indexOf(step.user)];
        for (const ask of step.repeated ? [client, checkedOrigin] : [client])
          expect(faultsIn(plan, state.made, request, await ask(request))).toEqual([]);
      }
      counts.hits += shared.hits.length;
    },
    RUNS,
  );
  checkCoverage(RUNS, () => {
    for (const [name, count] of Object.entries(counts))
      expect(count, name).toBeGreaterThan(RUNS.count / 10);
  });
});
