// Which routes `redact` finds, for a request that is refused before it reaches any.

import express from "express";
import { filters, timing, when } from "http-filters";
import { expect, test } from "vitest";
import { anotherCopy } from "../../support/copies.js";
import { expressHosts, listen, onHosts, reply } from "../../support/hosts.js";
import { gate, reports } from "../../support/table.js";

onHosts((_start, { express }) => {
  async function refusing(redact = true) {
    const state = { logged: gate() };
    const app = express().use(timing({ redact, log: ({ url }) => state.logged.open(url) }));
    const server = await listen(app.use(reply("", {}, 401)));
    async function logOf(path) {
      state.logged = gate();
      await server.get({}, path);
      return state.logged;
    }
    return { app, logOf };
  }

  test.each([["true,inviteCode"], [[true, "inviteCode"]], ["'inviteCode TRUE'"]])(
    "%o hides the usual names and its own",
    async (redact) => {
      const { logOf } = await refusing(redact);
      expect(await logOf("/?access_token=a&inviteCode=b&page=2")).toBe(
        "/?access_token=REDACTED&inviteCode=REDACTED&page=2",
      );
    },
  );

  test.each([
    ["filters", (routes) => filters(routes)],
    ["when", (routes) => when("/api", routes)],
    ["both", (routes) => filters(when(() => true, filters(routes)))],
  ])("a router or an app inside %s", async (_name, wrap) => {
    for (const routes of [express.Router(), express()]) {
      const { app, logOf } = await refusing();
      app.use("/v1", wrap(routes.get("/api/reset/:token", reply())));
      expect(await logOf("/v1/api/reset/abc")).toBe("/v1/api/reset/REDACTED");
    }
  });

  test("a mounted app hides its routes, which gets a warning without the path", async () => {
    const [reported, lib] = [reports(), await anotherCopy()];
    const logged = gate();
    const app = express().use(lib.timing({ redact: true, log: logged.open }), reply("", {}, 401));
    await (await listen(app.use("/v1", express().get("/:token", reply())))).get({}, "/v1/s3cret");
    await logged;
    expect(reported).toEqual([expect.stringMatching(/^(?!.*s3cret).*Mount a Router/)]);
  });

  test("one among many, in any letter case, and one that is added later", async () => {
    const { app, logOf } = await refusing();
    for (let at = 0; at < 50; at++) app.get(`/api/R${at}/:${at === 7 ? "token" : "id"}`, reply());
    app.get(["/a/:token", "/b"], reply()).get("/:token/file.json", reply());
    expect(await logOf("/API/r7/abc/")).toBe("/API/r7/REDACTED/");
    expect(await logOf("/api/r8/abc")).toBe("/api/r8/abc");
    expect(await logOf("/a/abc")).toBe("/a/REDACTED");
    expect(await logOf("/abc/file.json")).toBe("/REDACTED/file.json");
    app.get("/api/r8/:secret", reply());
    expect(await logOf("/api/r8/abc")).toBe("/api/r8/REDACTED");
  });
}, expressHosts);

test.each([
  ["%2Finvite%2Fabc", true],
  ["/invite/abc", true],
  ["%2Finvite%2Fa%252Fbc%3Fa%3Db", true],
  ["https%3A%2F%2Fa.test%2Finvite%2Fabc", true],
  ["%2Fsso%3Fback%3D%252Finvite%252Fabc", true],
  [Buffer.from("/invite/abc").toString("base64url"), true],
  ["%2Fusers%2Fabc", false],
])("next=%s, in a URL and in a Referer, is hidden: %o", async (value, isHidden) => {
  const logged = gate();
  const app = express()
    .use(timing(":url :referrer", { redact: true, stream: { write: logged.open } }))
    .get(["/invite/:token", "/users/:id", "/login"], reply());
  const path = `/login?next=${value}&page=2`;
  await (await listen(app)).get({ referer: path }, path);
  const shown = isHidden ? expect.stringMatching(/^(?!.*bc).*REDACTED&page=2$/) : path;
  expect((await logged).trim().split(" ")).toEqual([shown, shown]);
});
