// Without `validators`, nothing knows the version before a write's handler runs.

import { conditional } from "http-filters";
import { expect, test } from "vitest";
import { onHosts, reply } from "../support/hosts.js";
import { check, reports } from "../support/table.js";

onHosts((start) => {
  async function saveTwice(...list) {
    const reported = reports();
    const server = await start(...list);
    const { etag } = (await server.get()).headers;
    const save = () => server.send({ method: "PUT", headers: { "if-match": etag } });
    for (const _round of [1, 2]) check(await save(), { status: 200 });
    return reported;
  }

  test("a write with a tag that was made from the body gets one warning", async () => {
    const reported = await saveTwice(conditional(), reply());
    expect(reported).toEqual([expect.stringMatching(/conditional\({ validators.*\(PUT \/\)/)]);
  });

  test("one with the handler's own tag gets none, since the handler can check that", async () => {
    expect(await saveTwice(conditional(), reply("", { ETag: '"7"' }))).toEqual([]);
  });

  test("a write that a route's validators have checked gets no warning", async () => {
    const etag = '"5~LPJNul-wow4m6DsqxbninhsWHlwfp0JecwQzYpOLmCQ"';
    const route = conditional({ validators: () => ({ etag }) });
    expect(await saveTwice(conditional(), route, reply("", { ETag: etag }))).toEqual([]);
  });
});
