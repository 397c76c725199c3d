import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { promisify } from "node:util";
import { createGunzip } from "node:zlib";
import { afterAll, beforeAll, expect, test } from "vitest";
import { open, send } from "../../support/client.js";
import { folderWith } from "../../support/files.js";
import { needing } from "../../support/programs.js";
import { A, check, eventually } from "../../support/table.js";

needing(["next"], (path) => {
  const site = folderWith({ "package.json": '{ "private": true }' });
  const env = { ...process.env, NODE_ENV: "production", NEXT_TELEMETRY_DISABLED: "1", SITE: site };
  const server = { port: 0, errors: "" };
  let child: ReturnType<typeof spawn>;

  beforeAll(async () => {
    cpSync("test/external/runtimes/next", site, { recursive: true });
    // `next` is in node_modules/.bin, with React beside it. Turbopack would not follow this link.
    symlinkSync(dirname(dirname(path)), join(site, "node_modules"));
    await promisify(execFile)(path, ["build", "--webpack"], { cwd: site, env });
    child = spawn(process.execPath, ["test/external/runtimes/next/server.js"], { env });
    child.stderr.on("data", (data) => {
      server.errors += data;
    });
    for await (const line of createInterface(child.stdout)) {
      server.port = Number(/^http:.*:(\d+)\/$/.exec(line)?.[1]);
      if (server.port) break;
    }
  }, 600_000);
  afterAll(() => void child?.kill("SIGKILL"));

  const get = (path, headers = {}) => send(server, { path, headers });
  const drops = async () => JSON.parse((await get("/drops")).body);

  test.each([
    ["/login", ["session=1"]],
    ["/api/note?login", ["session=1"]],
    ["/api/note", []],
    ["/missing", []],
  ])("on %s, the middleware's cookie is dropped and reported once", async (path, cookies) => {
    // The first response on a server is screened twice, and later ones once.
    for (const _round of [1, 2]) {
      expect((await get(path)).cookies).toEqual(cookies);
      expect(await drops()).toEqual(["tracker"]);
    }
  });

  test("an API route gets a 304, CORS headers, and a policy that suits its cookies", async () => {
    const granted = { "access-control-allow-origin": A, "cache-control": "public, max-age=60" };
    const first = await get("/api/note", { origin: A });
    check(first, { ...granted, body: '{"text":"Buy milk"}', "request-time": /^\d+$/ });
    const again = await get("/api/note", { origin: A, "if-none-match": first.headers.etag });
    check(again, { ...granted, status: 304, cookies: [] });
    check(await get("/api/note?login"), { "cache-control": "private, max-age=60" });
  });

  test.each(["identity", "gzip"])(
    "a page's shell arrives before the rest, in %s",
    async (coding) => {
      const headers = { "accept-encoding": coding };
      const { lines, stream } = await open(server, { path: "/streamed", headers }).head;
      expect(lines["set-cookie"]).toBeUndefined();
      let page = "";
      const body = coding === "gzip" ? stream.pipe(createGunzip()) : stream;
      body.on("data", (chunk) => {
        page += chunk;
      });
      await eventually(() => expect(page).toContain("The shell"));
      expect(page).not.toContain("The rest");
      await Promise.all([get("/release"), once(body, "end")]);
      expect(page).toContain("The rest");
    },
  );

  test("there was no warning", () => expect(server.errors).not.toContain("HttpFiltersWarning"));
});
