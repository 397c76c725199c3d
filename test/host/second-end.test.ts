// The callback of a second `res.end` is told what it would be without the filters.

import { expect, test } from "vitest";
import { onHosts } from "../support/hosts.js";
import { holding, stack } from "../support/stack.js";
import { gate } from "../support/table.js";

onHosts((start) => {
  test.each([
    ["at once", (_res, endAgain) => endAgain()],
    ["once the response has finished", (res, endAgain) => res.once("finish", endAgain)],
  ])("called %s", async (_name, schedule) => {
    async function outcome(...filters) {
      const called = gate();
      const server = await start(...filters, (_req, res) => {
        res.end("hello");
        schedule(res, () => res.end((error) => called.open(error?.code)));
      });
      return [(await server.get()).body, await called];
    }
    const bare = await outcome();
    expect(await outcome(...stack())).toEqual(bare);
    expect(await outcome(holding())).toEqual(bare);
  });
});
