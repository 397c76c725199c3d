import { spawn } from "node:child_process";
import { Agent } from "node:http";
import { dirname, join } from "node:path";
import { Transform } from "node:stream";
import connect from "connect";
import { conditional, filter } from "http-filters";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { send } from "../../support/client.js";
import { folderWith } from "../../support/files.js";
import { stream } from "../../support/hosts.js";
import { adapters } from "../../support/lambda.js";
import { needing, reservePort } from "../../support/programs.js";
import { check, eventually, reports } from "../../support/table.js";
import { workerdCommand } from "../../support/workerd.js";
import { createApp, ORIGIN, TEXT } from "./app.js";

const file = join(folderWith({ "a.txt": TEXT }), "a.txt");
const PREFLIGHT = { origin: ORIGIN, "access-control-request-method": "PUT" };
const ALLOWED = { "access-control-allow-origin": ORIGIN };

const ROWS = [
  ["cookies", { cookie: "ok=1; bad=1" }, { cookies: ["ok=1"], "x-cookie": "ok=1" }],
  ["late", {}, { cookies: ["ok=1"] }],
  [
    "private",
    {},
    { cookies: [expect.stringMatching(/^late=/)], "cache-control": "private, max-age=5" },
  ],
  ["faulty", {}, { status: 500, body: "", cookies: [] }],
  ["cors", { origin: ORIGIN }, { ...ALLOWED, vary: "Origin" }],
  ["cacheControl", {}, { "cache-control": "private, max-age=5", expires: /GMT$/ }],
  ["validators", {}, { etag: '"v1"' }],
  ["validators", { "if-none-match": '"v1"' }, { status: 304, body: "" }],
  ["ranges", { range: "bytes=4-7" }, { status: 206, body: "work", "content-length": "4" }],
  ["held", {}, { "x-held": "1" }],
  ["piped", { range: "bytes=0-" }, { body: TEXT.toUpperCase() }],
  ["replaced", {}, { status: 403, body: "No", cookies: [] }],
  ["timeout", {}, { status: 503, body: "Slow", cookies: [] }],
];

/** `framing` has what the host itself does to those headers. */
function hostTable(request, framing = {}) {
  describe.each(["whole", "streamed", "piped", "sendFile", "sendRanges"])("%s", (body) => {
    const get = (name, headers = {}) => request({ path: `/${name}/${body}`, headers });

    test.each(ROWS)("%s %o", async (name, headers, expected) => {
      reports();
      check(await get(name, headers), { body: TEXT, ...expected, ...framing[name] });
    });

    test("conditional", async () => {
      const first = await get("conditional");
      check(first, { body: TEXT, etag: /"$/ });
      const again = await get("conditional", { "if-none-match": first.headers.etag });
      check(again, { status: 304, body: "", "content-type": undefined });
    });

    test("contentCache", async () => {
      check(await get("contentCache"), { body: TEXT, "cache-status": /miss/ });
      check(await get("contentCache"), { body: TEXT, "cache-status": /hit/, cookies: [] });
    });

    test("timing", async () => {
      check(await get("timing"), { body: TEXT, "request-time": /^\d+$/, "server-timing": /total/ });
      const records = [];
      await eventually(async () => {
        records.push(...JSON.parse((await request({ path: "/records" })).body));
        expect(records).toMatchObject([{ url: `/timing/${body}`, status: 200, aborted: false }]);
      });
    });
  });

  describe.each([{}, { "x-wait": "1" }])("a request's body, with %o", (more) => {
    const post = (path, body) =>
      request({ method: "POST", path, body, headers: { "content-type": "text/plain", ...more } });
    test("is transformed", async () =>
      check(await post("/upper", TEXT), { body: TEXT.toUpperCase() }));
    test.each([TEXT, ""])("is refused %#", async (body) =>
      check(await post("/unsigned", body), { status: 401 }),
    );
    test("cannot be read without passing the check", async () =>
      check(await post("/unread", "a"), { body: "undefined" }));
  });

  test("a 304 is sent while the handler is still sending", async () => {
    check(await request({ path: "/relay", headers: { "if-none-match": '"v1"' } }), { status: 304 });
  });

  test("a held response outlives the handler's error", async () => {
    check(await request({ path: "/twice" }), { body: "first", "x-held": "1" });
  });

  test.each(["cors", "preflight"])("a preflight to %s", async (name) => {
    const response = await request({ method: "OPTIONS", path: `/${name}/x`, headers: PREFLIGHT });
    check(response, { status: 204, ...ALLOWED });
  });
}

/** Runs the table on a server in another process. `command` gives the program and its arguments. */
function onServer(command, framing = {}) {
  const server = { port: 0, output: "" };
  let child: ReturnType<typeof spawn>;
  beforeAll(async () => {
    const [path, args, port] = await command();
    child = spawn(path, args, { env: { ...process.env, FILE: file, NODE_DEBUG: "" } });
    for (const output of [child.stdout, child.stderr]) {
      output.on("data", (data) => {
        server.output += data;
      });
    }
    await eventually(async () => {
      server.port = port ?? Number(/127\.0\.0\.1:(\d+)\//.exec(server.output)[1]);
      await send(server, { path: "/records" });
    });
  });
  afterAll(() => void child.kill("SIGKILL"));
  // A client that closed on its last byte could leave before a piped response had ended.
  const agent = new Agent({ keepAlive: true });
  afterAll(() => agent.destroy());
  hostTable((request) => send(server, { ...request, agent }), framing);

  test("the only warnings were for the faulty predicate, and there was no debug line", () => {
    const warnings = new Set(
      server.output.match(/(?<=HttpFiltersWarning: ).*?(?= GET \/faulty|$)/gm),
    );
    expect([...warnings]).toEqual(["cookieAllowlist: boom"]);
    expect(server.output).not.toMatch(/GET \/\S* \w+: /);
  });
  return server;
}

function onRuntime(path, ...flags) {
  const server = onServer(() => [path, [...flags, "test/external/runtimes/server.js"]]);

  test("a pipeline that is still sending after a 304 rejects", async () => {
    await send(server, { path: "/relay?again", headers: { "if-none-match": '"v1"' } });
    await eventually(async () =>
      expect(JSON.parse((await send(server, { path: "/relays" })).body)).toMatchObject({
        "/relay?again": "ERR_STREAM_PREMATURE_CLOSE",
      }),
    );
  });

  test("early hints and trailers are filtered", async () => {
    const { hints, trailers } = await send(server, { path: "/hints" });
    expect([hints, trailers]).toEqual([[{ link: ["</a.css>; rel=preload"] }], { "x-sum": ["1"] }]);
  });

  test("writeInformation is filtered, where the runtime has it", async () => {
    const { hints, body } = await send(server, { path: "/information" });
    expect(hints).toEqual(body === "true" ? [{ "set-cookie": ["ok=1"] }] : []);
  });
  return server;
}

describe("with node", () => void onRuntime(process.execPath));
needing(["bun"], (path) => {
  const server = onRuntime(path);
  test("a body may be any view or buffer, as it may without us", async () =>
    check(await send(server, { path: "/view" }), { body: "aabERR_INVALID_ARG_TYPE" }));
});
needing(["deno"], (path) => void onRuntime(path, "run", "--allow-all", "--no-lock"));
// workerd sends every body in chunks, with or without us.
needing(["workerd"], (path) => {
  const endings = [];
  afterAll(() => endings.pop()?.());
  const command = async () =>
    workerdCommand(path, dirname(file), await reservePort((end) => endings.push(end)));
  onServer(command, { ranges: { "content-length": undefined } });
});

describe.each(adapters)("$name", (adapter) => {
  hostTable(adapter.connect(createApp(file)));

  test("with Connect, a body is tagged", async () => {
    const request = adapter.connect(
      connect()
        .use(conditional())
        .use((_req, res) => res.end("hello")),
    );
    const first = await request();
    check(first, { body: "hello", etag: /^"5~/ });
    check(await request({ headers: { "if-none-match": first.headers.etag } }), { status: 304 });
  });

  test("a transform that fails is an error, not a short body or a hang", async () => {
    reports();
    // One adapter logs the error, with its stack.
    const logged = vi.spyOn(console, "error").mockImplementation(() => {});
    onTestFinished(() => logged.mockRestore());
    const failing = new Transform({
      flush: (done) => done(new Error("boom")),
      transform: (chunk, _, done) => done(null, chunk),
    });
    const app = connect()
      .use(filter(async (_req, next) => (await next()).pipeThrough(failing)))
      .use(stream(["a", "b"]));
    const outcome = await adapter
      .connect(app)()
      .catch(() => ({ status: 500 }));
    expect(outcome.status).toBe(500);
  });
});
