// Each HTTP sample in the manual is sent to the example above it.

import { readFileSync } from "node:fs";
import { Agent } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { withFilters, withUsualPackages } from "../../examples/compared.js";
import { blocksOf, isApp, pages, parseMessage, runBlock } from "../support/docs.js";
import { folderWith } from "../support/files.js";
import { listen } from "../support/hosts.js";
import { check } from "../support/table.js";
import { mayWarn } from "../support/warnings.js";

mayWarn(/an error had a lifetime.*\/covers/);

const ROUTINE = /^(?:date|connection|keep-alive|content-(?:type|length)|x-powered-by)$/;
const CURL = /^curl -i -H "(.*)" http:\/\/localhost:3000(.*)/m;

/** The examples that have samples, with the text of each. */
const examples = pages
  .flatMap((page) => {
    const found = [];
    let curl = "";
    for (const block of blocksOf(page)) {
      const [, header, path] = CURL.exec(block.code) ?? [];
      if (path) curl = `GET ${path}\n${header}\n\n`;
      if (isApp(block)) found.push([page, block.heading, []]);
      if (block.language === "http") found.at(-1)[2].push(curl + block.code);
    }
    return found;
  })
  .filter(([, , samples]) => samples.length > 0);

/** The header lines, sorted, with what depends on the clock made the same on every run. */
function comparable(fields) {
  const date = Date.parse(fields.find(([name]) => name === "date")?.[1]);
  const steady = (name, value) => {
    if (name === "date") return "";
    if (name === "expires" && Date.parse(value) >= date)
      return `Date + ${Date.parse(value) - date}`;
    return /^(?:request-time|server-timing)$/.test(name) ? value.replace(/[\d.]+/g, "0") : value;
  };
  return fields.map(([name, value]) => `${name}: ${steady(name, value)}`).sort();
}

test.each(examples)("%s: %s", async (page, heading, samples) => {
  const server = await runBlock(page, heading);
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  for (const sample of samples) {
    const [request, shown] = sample.split(/^(?=HTTP\/1.1 )/m).map(parseMessage);
    const [method, path] = request.start.split(" ");
    const headers = Object.fromEntries(request.fields);
    const { status, message, lines, body } = await server.send({ method, path, headers, agent });
    const sent = Object.entries(lines)
      .filter(([name]) => !ROUTINE.test(name) || shown.fields.some(([each]) => each === name))
      .flatMap(([name, values]) => values.map((value) => [name, value]));
    expect(`HTTP/1.1 ${status} ${message}`).toBe(shown.start);
    expect(comparable(sent)).toEqual(comparable(shown.fields));
    if (shown.body) expect(body).toBe(shown.body);
  }
});

const assets = folderWith({ "app.js": "run()" });
const comparison = readFileSync("README.md", "utf8")
  .match(/^\|.*<br>.*/gm)
  .map((row) => row.split("|").slice(1, -1))
  .map(([title, ...cells]) => [title, ...cells.map((cell) => cell.trim().split("<br>"))]);
const textOf = (line) => /`(.*)`/.exec(line)[1];

test.each(comparison)("the README's comparison:%s", async (_title, request, ...responses) => {
  const { start, fields } = parseMessage(request.map(textOf).join("\n"));
  const [method, path] = start.split(" ");
  for (const [at, build] of [withUsualPackages, withFilters].entries()) {
    const [status, ...lines] = responses[at];
    const expected = lines.map((line) => {
      const [name, value] = textOf(line).split(": ");
      return [name, value?.endsWith("…") ? new RegExp(`^${value.slice(0, -1)}`) : value];
    });
    const server = await listen(build(assets));
    check(await server.send({ method, path, headers: Object.fromEntries(fields) }), {
      status: Number(textOf(status)),
      ...Object.fromEntries(expected),
    });
  }
});
