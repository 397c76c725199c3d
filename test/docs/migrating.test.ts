// Each row of the migration page's table is run, with the real morgan and cors as the judges.

import { readFileSync } from "node:fs";
import npmCors from "cors";
import express from "express";
import { cors, timing } from "http-filters";
import morgan from "morgan";
import { expect, onTestFinished, test, vi } from "vitest";
import { listen, reply } from "../support/hosts.js";
import { A, B, eventually } from "../support/table.js";

const rows = [
  ...readFileSync("docs/migrating.md", "utf8").matchAll(/^\| `(.*\))` \| `(.*\))` \|$/gm),
].map(([, theirs, ours]) => [theirs, ours]);
const from = (name) => rows.filter(([theirs]) => theirs.startsWith(name));

function serving(code, names) {
  const mount = new Function(...Object.keys(names), `return ${code}`)(...Object.values(names));
  return listen(express().set("env", "test").use(mount, reply()));
}

test("the table has ten calls", () => {
  expect(from("morgan").length + from("cors").length).toBe(10);
});

test.each(from("morgan"))("%s differs from %s only in the name", (theirs, ours) => {
  expect(ours).toBe(theirs.replace("morgan", "timing"));
});

test.each(from("morgan"))("%s logs what %s does", async (...calls) => {
  const logs = [];
  for (const code of calls) {
    const lines = [];
    const to = (place) => (line) => lines.push(place + line.replace(/\[\d\d\/.*?\]|[\d.]+ ms/, ""));
    const spy = vi.spyOn(process.stdout, "write").mockImplementation(to("stdout "));
    onTestFinished(() => spy.mockRestore());
    const names = { stream: { write: to("stream ") }, skip: (req) => req.url === "/health" };
    const server = await serving(code, { ...names, morgan, timing });
    for (const path of ["/health", "/a?b"]) await server.get({ "user-agent": "curl/8" }, path);
    await eventually(() => expect(lines.at(-1)).toContain("/a?b"));
    logs.push(lines);
  }
  expect(logs[1]).toEqual(logs[0]);
});

/** What a page on this origin can do, as a browser reads the headers. */
async function abilitiesOf(server, origin) {
  const reads = ({ headers }) => ["*", origin].includes(headers["access-control-allow-origin"]);
  const response = await server.get({ origin });
  const preflight = await server.send({
    method: "OPTIONS",
    headers: {
      origin,
      "access-control-request-method": "PUT",
      "access-control-request-headers": "content-type",
    },
  });
  const lists = (name, item) =>
    preflight.headers[`access-control-allow-${name}`]?.toLowerCase().includes(item);
  return {
    runsHandler: response.body === "hello",
    reads: reads(response),
    sendsCookies: reads(response) && "access-control-allow-credentials" in response.headers,
    putsJson: reads(preflight) && lists("methods", "put") && lists("headers", "content-type"),
  };
}

test.each(from("cors"))("%s allows what %s does", async (theirCode, ourCode) => {
  const names = { site: A, sites: [A] };
  const theirs = await serving(theirCode, { ...names, cors: npmCors });
  const ours = await serving(ourCode, { ...names, cors });
  expect(await abilitiesOf(ours, A)).toEqual(await abilitiesOf(theirs, A));
  expect(await abilitiesOf(ours, A)).toMatchObject({ reads: true, putsJson: true });
  // That call lets a stranger act as a user, which is why it is refused.
  const stranger = theirCode.includes("origin: true")
    ? { runsHandler: true, reads: false, sendsCookies: false, putsJson: false }
    : await abilitiesOf(theirs, B);
  expect(await abilitiesOf(ours, B)).toEqual(stranger);
});
