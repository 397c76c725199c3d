// A page sees a change through contentCache({ ttl }), and through validators that return a date.

import express from "express";
import { conditional, contentCache } from "http-filters";
import { expect, test } from "vitest";
import { inBrowsers } from "../../support/browsers.js";
import { listen } from "../../support/hosts.js";
import { eventually } from "../../support/table.js";

inBrowsers(({ newContext }) => {
  /** Opens a page. `read` and `write` are its own calls of `fetch`. */
  async function open(filter, row) {
    const statuses = [];
    const { url } = await listen(
      express()
        .get("/", (_req, res) => res.send("<p>"))
        .use("/row", (_req, res, next) =>
          next(void res.on("finish", () => statuses.push(res.statusCode))),
        )
        .use("/row", filter)
        .get("/row", (_req, res) => res.send(row.text))
        .post("/row", (_req, res) =>
          res.sendStatus(Object.assign(row, { text: "written" }) && 204),
        ),
    );
    const page = await (await newContext()).newPage();
    await page.goto(url);
    const read = () => page.evaluate(() => fetch("/row").then((response) => response.text()));
    const writeAndRead = () =>
      page.evaluate(async () => {
        await fetch("/row", { method: "POST" });
        return (await fetch("/row")).text();
      });
    return { statuses, read, writeAndRead };
  }

  test("a page revalidates an entry, and sees a write at once", async () => {
    const row = { text: "first" };
    const { statuses, read, writeAndRead } = await open(contentCache({ ttl: "1h" }), row);
    await read();
    row.text = "changed behind the cache";
    expect([await read(), await writeAndRead()]).toEqual(["first", "written"]);
    await eventually(() => expect(statuses).toEqual([200, 304, 204, 200]));
  });

  test("a page sees other changes after the ttl", async () => {
    const row = { text: "first" };
    const { read } = await open(contentCache({ ttl: 1 }), row);
    expect(await read()).toBe("first");
    row.text = "second";
    await eventually(async () => expect(await read()).toBe("second"));
  });

  test("a page sees the second of two saves in one second", async () => {
    const row = { text: "first", updatedAt: 1_700_000_000_100 };
    const validators = () => ({
      lastModified: row.updatedAt,
      headers: { "Cache-Control": "no-cache" },
    });
    const { read } = await open(conditional({ validators }), row);
    await read();
    Object.assign(row, { text: "second", updatedAt: row.updatedAt + 1 });
    expect(await read()).toBe("second");
  });
});
