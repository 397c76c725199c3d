import { setTimeout as sleep } from "node:timers/promises";
import { cacheControl, conditional, cookieAllowlist, cors, filter, timing } from "http-filters";
import { A } from "./table.js";

/** Holds each response for a moment, and marks it. */
export const holding = () =>
  filter(async (_req, next) => {
    const result = await next();
    await sleep(1);
    result.headers.set("X-Held", "1");
  });

/** The filters of a typical app. */
export const stack = ({ allow = "ok", log = false } = {}) => [
  timing({ log }),
  cookieAllowlist({ allow }),
  cors({ origin: A, credentials: true }),
  cacheControl({ public: true, maxAge: "1y", immutable: true }),
  conditional(),
];
