// What the manual's common tasks promise beyond their HTTP samples.

import { Writable } from "node:stream";
import { cors } from "http-filters";
import { expect, test, vi } from "vitest";
import { blocksOf, runBlock } from "../support/docs.js";
import { hosts, reply, serve } from "../support/hosts.js";
import { A, B, check, eventually, gate } from "../support/table.js";

const ALLOW = "access-control-allow-origin";
const pinoLines = vi.hoisted(() => []);

vi.mock("pino", async (original) => {
  const { pino } = await original();
  const write = (line, _encoding, done) => done(void pinoLines.push(JSON.parse(line)));
  return { pino: () => pino(new Writable({ write })) };
});

test("origins come from the environment, and a missing variable stops the app", async () => {
  const start = () => runBlock("docs/cors.md", "Read the origins from an environment variable");
  await expect(start()).rejects.toThrow(/List the origins to allow/);
  vi.stubEnv("ALLOWED_ORIGINS", `"${A}, https://*.preview.example.com"`);
  const server = await start();
  for (const origin of [A, "https://pr-7.preview.example.com"])
    check(await server.get({ origin }), { [ALLOW]: origin });
  check(await server.get({ origin: B }), { [ALLOW]: undefined });
});

test("each tenant has its own origins, or none", async () => {
  const db = { originsOf: async (host) => (host === "api.a.test" ? [A] : []) };
  const heading = "Give each tenant its own origins";
  const server = await runBlock("docs/cors.md", heading, undefined, "test", { db });
  check(await server.get({ host: "api.a.test", origin: A }), { [ALLOW]: A });
  check(await server.get({ host: "api.b.test", origin: A }), { [ALLOW]: undefined });
});

test("a preflight passes an authentication that refuses everything else", async () => {
  const globals = { authenticate: reply("", {}, 401) };
  const heading = "Answer preflights before authentication";
  const server = await runBlock("docs/cors.md", heading, undefined, "test", globals);
  const headers = { origin: A, "access-control-request-method": "PUT" };
  check(await server.send({ method: "OPTIONS", headers }), { status: 204, [ALLOW]: A });
  check(await server.get({ origin: A }), { status: 401, [ALLOW]: undefined });
});

test("nothing is cached from the login on, and a visitor's page still is", async () => {
  const last = (req, res) => {
    if (req.path === "/login") req.session.userId = "ann";
    res.set({ "Cache-Control": "public, max-age=60", "X-Accel-Expires": "60" }).send("Hello");
  };
  const server = await runBlock("docs/cache-control.md", "Never cache a session's responses", last);
  const NEVER = { "cache-control": "no-store", "x-accel-expires": "0" };
  check(await server.get(), { "cache-control": "public, max-age=60" });
  const login = await server.get({}, "/login");
  check(login, NEVER);
  check(await server.get({ cookie: login.cookies[0].split(";")[0] }), NEVER);
});

test("pino gets every request but a health check that passes", async () => {
  let checks = 0;
  const globals = { isReady: () => ++checks < 3 };
  const heading = "Log with pino, without health checks";
  const server = await runBlock("docs/timing.md", heading, undefined, "test", globals);
  for (const path of ["/health", "/health?probe=1", "/a", "/health"]) await server.get({}, path);
  await eventually(() =>
    expect(pinoLines).toMatchObject([
      { url: "/a", status: 200 },
      { url: "/health", status: 503 },
    ]),
  );
});

test("the combined log goes to the stream, without secrets", async () => {
  const written = gate();
  const globals = { stream: { write: written.open } };
  const server = await runBlock(
    "docs/timing.md",
    "Log what morgan does",
    undefined,
    "test",
    globals,
  );
  await server.get({ referer: "/?token=abc" });
  expect(await written).toMatch(/"GET \/ HTTP\/1.1" 200 5 "\/\?token=REDACTED" "-"\n$/);
});

test("an optional origin that is not set is skipped", async () => {
  const server = await serve(
    hosts[1],
    cors({ origin: [A, process.env.NO_SUCH_URL ?? ""] }),
    reply(),
  );
  check(await server.get({ origin: A }), { [ALLOW]: A });
  expect(() => cors({ origin: [A, process.env.NO_SUCH_URL] })).toThrow(/origin is undefined/);
});

test("a 304 is left out of the log", async () => {
  const server = await runBlock("docs/timing.md", "Skip some requests");
  check(await server.get({ "if-none-match": "*" }, "/old"), { status: 304 });
  await server.get({}, "/new");
  await eventually(() => expect(console.log.mock.calls).toEqual([[expect.stringMatching(/new/)]]));
});

test("the log has the id that the client got", async () => {
  const write = vi.spyOn(process.stdout, "write").mockReturnValue(true);
  const { headers } = await (await runBlock("docs/timing.md", "Add a request id")).get();
  expect(headers["x-request-id"]).toMatch(/^[\w-]{36}$/);
  await eventually(() =>
    expect(write).toHaveBeenCalledWith(`${headers["x-request-id"]} GET / 200\n`),
  );
});

test("secrets are logged as the page shows", async () => {
  const heading = "Keep secrets out of the log";
  const { code } = blocksOf("docs/timing.md", "text").find((block) => block.heading === heading);
  await (await runBlock("docs/timing.md", heading)).get({}, "/reset/abc?invite=xyz&page=2");
  await eventually(() =>
    expect(console.log.mock.lastCall[0].replace(/\d+ms/, "1ms")).toBe(code.trim()),
  );
});
