// The manual's set-ups for NestJS and Vite, compiled and run beside the installed package.

import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { send } from "../../support/client.js";
import { blocksOf } from "../../support/docs.js";
import { folderWith } from "../../support/files.js";
import { install, pack, run } from "../../support/npm.js";
import { launchServer, reservePort } from "../../support/programs.js";
import { A, B, check } from "../../support/table.js";

const project = join(folderWith(), "project");
const write = (name, text) => writeFileSync(join(project, name), text);
const recipe = (heading) =>
  blocksOf("docs/hosts.md", "ts").find((block) => block.heading === heading).code;
const ALLOW = "access-control-allow-origin";

const APP_MODULE = `
  import { Body, Controller, Get, Module, Post } from "@nestjs/common";
  @Controller()
  class Notes {
    @Get("notes") list() { return ["Buy milk"]; }
    @Post("notes") add(@Body() note: object) { return note; }
  }
  @Module({ controllers: [Notes] })
  export class AppModule {}`;

beforeAll(async () => {
  const nest = ["core", "common", "platform-express"].map((name) => `@nestjs/${name}@12`);
  const others = ["reflect-metadata", "rxjs", "vite@8", "@types/node@22"];
  await install(project, await pack(folderWith()), ...nest, ...others);
  write("package.json", '{ "type": "module" }');
  write("app.module.ts", APP_MODULE);
  const onLoopback = 'await app.listen(0, "127.0.0.1");\nconsole.log(await app.getUrl());';
  write("main.ts", recipe("NestJS").replace("await app.listen(3000);", onLoopback));
  write("vite.config.ts", recipe("Vite"));
  write("index.html", "<p>Hello");
  const flags = "--strict --skipLibCheck --experimentalDecorators --module nodenext --outDir out";
  const tsc = resolve("node_modules/.bin/tsc");
  expect(await run(project, tsc, ...flags.split(" "), "main.ts", "vite.config.ts")).toBe("");
}, 600_000);

async function expectOurCors(server, path) {
  const ask = (origin) => {
    const headers = { origin, "access-control-request-method": "PUT" };
    return send(server, { method: "OPTIONS", path, headers });
  };
  check(await ask(A), { status: 204, [ALLOW]: A, "access-control-allow-credentials": "true" });
  check(await ask(B), { status: 403, [ALLOW]: undefined });
  const response = await send(server, { path, headers: { origin: A } });
  check(response, { [ALLOW]: A });
  const headers = { origin: A, "if-none-match": response.headers.etag };
  check(await send(server, { path, headers }), { status: 304, [ALLOW]: A });
}

test("on NestJS, preflights, routes and a malformed body all pass the filters", async () => {
  const server = await launchServer([join(project, "out/main.js")]);
  await expectOurCors(server, "/notes");
  const headers = { origin: A, "content-type": "application/json" };
  check(await send(server, { method: "POST", path: "/notes", headers, body: "{" }), {
    status: 400,
    [ALLOW]: A,
    "cache-control": "private, no-cache",
  });
});

test("on Vite, the filter answers preflights and marks the page", async () => {
  const vite = join(project, "node_modules/vite/bin/vite.js");
  const address = ["--host", "127.0.0.1", "--port", String(await reservePort())];
  await expectOurCors(await launchServer([vite, project, ...address], { NO_COLOR: "1" }), "/");
});
