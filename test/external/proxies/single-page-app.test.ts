import { test } from "vitest";
import { start, useIt } from "../../docs/single-page-app.js";
import { send } from "../../support/client.js";
import { onProxies } from "../../support/proxies.js";

onProxies((inFrontOf) => {
  test("the manual's single-page app shares its assets, and nothing else", async () => {
    const server = await start();
    const proxy = await inFrontOf(server);
    await useIt((request) => send(proxy, request), server.seen);
  });
});
