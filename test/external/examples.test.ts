import { exec } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { open, send } from "../support/client.js";
import { listen, reply } from "../support/hosts.js";
import { launchServer } from "../support/programs.js";
import { A, check, eventually, gate } from "../support/table.js";

/** Runs each `curl` line that an example printed. */
async function runCurlLines({ output }) {
  const results = [];
  for (const line of output.match(/^curl .*/gm)) {
    results.push((await promisify(exec)(line, { env: { ...process.env, no_proxy: "*" } })).stdout);
  }
  return results;
}

test("the Express example's curl lines show what they say", async () => {
  const app = await launchServer(["build/examples/express.js"], {}, /open http.*\n/);
  const [login, preflight, denied, unchanged, stale, read] = await runCurlLines(app);
  expect(login.match(/^Set-Cookie: \w+/gm)).toEqual(["Set-Cookie: PLAY_SESSION"]);
  expect(preflight).toMatch(/ 204 .*Access-Control-Allow-Origin: https:\/\/app.example.com/s);
  expect(denied).toMatch(/ 403 .*"https:\/\/evil.example.net" is not allowed/s);
  expect(unchanged).toMatch(/^HTTP\/1.1 304 /);
  expect(stale).toMatch(/^HTTP\/1.1 412 /);
  expect(read).toMatch(/Cache-Control: private, no-cache.*Expires: .*Request-Time: \d+/s);
  expect(read).toContain('{"text":"Buy milk","version":1,"renders":1}');
  await eventually(() => expect(app.output).toMatch(/^GET \/note took \d+ms and returned 304$/m));
});

test("the Connect example", async () => {
  const app = await launchServer(["build/examples/connect.js"]);
  const expected = {
    cookies: [],
    "access-control-allow-origin": A,
    "cache-control": "public, max-age=300",
  };
  const first = await send(app, { headers: { origin: A } });
  check(first, { ...expected, body: "Hello from Connect\n" });
  check(await send(app, { headers: { origin: A, "if-none-match": first.headers.etag } }), {
    ...expected,
    status: 304,
  });
});

test("the caching proxy asks as each user, and fetches each version once", async () => {
  const seen = [];
  let version = 1;
  const upstream = await listen((req, res) => {
    const user = req.headers.authorization;
    seen.push(`${req.method} ${user}`);
    if (user === "refused") reply("Forbidden", {}, 403)(req, res);
    else
      reply(`report ${version}`, { ETag: `"${version}"`, "Set-Cookie": `user=${user}` })(req, res);
  });
  const proxy = await launchServer(["build/examples/caching-proxy.js"], { UPSTREAM: upstream.url });
  const as = (authorization) => send(proxy, { path: "/report", headers: { authorization } });

  check(await as("a"), { body: "report 1", "cache-status": /miss/, cookies: ["user=a"] });
  check(await as("b"), { body: "report 1", "cache-status": /hit/, cookies: [] });
  check(await as("refused"), { status: 403, body: "Forbidden" });
  version = 2;
  check(await as("b"), { body: "report 2", "cache-status": /miss/ });
  expect(seen).toEqual([
    "HEAD a",
    "GET a",
    "HEAD b",
    "HEAD refused",
    "GET refused",
    "HEAD b",
    "GET b",
  ]);
});

test.each(["resetAndDestroy", "destroy"])(
  "the caching proxy breaks a body that its upstream breaks off, by %s",
  async (cut) => {
    const begun = gate();
    let runs = 0;
    const upstream = await listen(async (req, res) => {
      res.setHeader("ETag", '"1"');
      if (req.method === "HEAD") return res.end();
      res.write("a part, ");
      if (++runs > 1) return res.end("the rest");
      await begun;
      req.socket[cut]();
    });
    const proxy = await launchServer(["build/examples/caching-proxy.js"], {
      UPSTREAM: upstream.url,
    });
    const { stream } = await open(proxy).head;
    begun.open();
    await expect(stream.toArray()).rejects.toThrow();
    for (const outcome of [/miss/, /hit/])
      check(await send(proxy), { body: "a part, the rest", "cache-status": outcome });
    upstream.stop();
    check(await send(proxy), { status: 502 });
  },
);
