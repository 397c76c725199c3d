// The example's browser page, served from two origins: one that the API allows and one that it does
// not.

import { readFileSync } from "node:fs";
import express from "express";
import type { Middleware } from "http-filters";
import { listen } from "./listen.js";

interface Seen {
  call: string;
  method: string;
  status: number;
  headers: object;
}

const wire: Seen[] = [];

/** Notes what the API sent, since a script cannot see preflights, cookies or blocked responses. */
export const recordWire: Middleware = (req, res, next) => {
  const call = /[?&]call=([\w-]+)/.exec(req.url ?? "")?.[1];
  res.on("finish", () => {
    if (!call) return;
    wire.push({
      call,
      method: req.method ?? "",
      status: res.statusCode,
      headers: res.getHeaders(),
    });
    if (wire.length > 200) wire.shift();
  });
  next();
};

export async function servePages(): Promise<{ allowed: string; link(api: string): string }> {
  const page = readFileSync(new URL("../../examples/page.html", import.meta.url), "utf8");
  const origins = { allowed: "", denied: "", api: "" };
  const app = express()
    .get("/", (_req, res) => res.send(page))
    .get("/origins", (_req, res) => res.json(origins))
    .get("/wire/:call", (req, res) =>
      res.json(wire.filter(({ call }) => call === req.params.call)),
    );
  origins.allowed = await listen(app, 0);
  origins.denied = await listen(app, 0);
  return {
    allowed: origins.allowed,
    link(api) {
      origins.api = api;
      return origins.allowed;
    },
  };
}
