import { contentCache } from "http-filters";
import { onTestFinished, vi } from "vitest";
import { reply } from "./hosts.js";

export const HIT = { "cache-status": /; hit/ };
export const MISS = { "cache-status": /fwd=miss/ };
export const SKIPPED = { "cache-status": undefined };

/** Stops `Date` until the test ends. The result moves it on by some seconds. */
export function stopClock(at = "2030-01-01T00:00:00.250Z") {
  vi.setSystemTime(new Date(at));
  onTestFinished(() => void vi.useRealTimers());
  return (seconds) => vi.setSystemTime(Date.now() + seconds * 1000);
}

/** A store on a `Map`, which never drops an entry. Each call first awaits `before`, if it is set. */
export function mapStore(before = undefined) {
  const entries = new Map();
  const after = (name, act) => (store.before ? store.before(name).then(act) : act());
  const store = {
    entries,
    before,
    get: (key) => after("get", () => entries.get(key)),
    set: (key, bytes) => after("set", () => void entries.set(key, bytes)),
  };
  return store;
}

/**
 * A cache for a minute, and a handler whose body is the version of its data. Any other method than
 * GET or HEAD raises that version.
 */
export function shop(options = {}, data = { version: 1, reads: 0 }) {
  const cache = contentCache({ ttl: "1m", ...options });
  const handler = (req, res) => {
    if (req.method === "GET" || req.method === "HEAD") data.reads++;
    else data.version++;
    reply(`v${data.version}`)(req, res);
  };
  return { cache, handler, data };
}
