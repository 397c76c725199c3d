// One app, written twice: with the usual packages, and with http-filters. The README shows how
// their responses differ. Both have the same handlers and the same options for the static files.

import npmCors from "cors";
import express, { type Express } from "express";
import session from "express-session";
import { cacheControl, conditional, cors } from "http-filters";

const origin = ["https://app.example.com"];
const sessions = { name: "sid", secret: "example", resave: false, saveUninitialized: true };
const note = { text: "Buy milk", revision: 2 };

export function withUsualPackages(assets: string): Express {
  const app = express();
  app.use(npmCors({ origin }));
  return withHandlers(app, assets);
}

export function withFilters(assets: string): Express {
  const app = express();
  app.use(cors({ origin }));
  app.use(cacheControl({ private: true, noCache: true }));
  app.use("/note", conditional({ validators: () => ({ etag: note.revision }) }));
  return withHandlers(app, assets);
}

function withHandlers(app: Express, assets: string): Express {
  app.use("/assets", session(sessions), express.static(assets, { maxAge: "365d" }));
  app.use("/covers", (_req, res, next) => {
    res.set("Cache-Control", "public, max-age=31536000");
    next();
  });
  app.get("/covers/:id", (req, res) => res.sendStatus(req.params.id === "1" ? 200 : 404));
  app.get("/note", (_req, res) => res.set("ETag", `"${note.revision}"`).json(note));
  app.put("/note", (_req, res) => res.sendStatus(204));
  return app;
}
