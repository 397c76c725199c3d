import type { IncomingMessage, ServerResponse } from "node:http";
import { ask, observe, toError } from "../../core/callbacks.js";
import { exchangeOf } from "../../core/exchange.js";
import type { Middleware, Next } from "../../core/types.js";
import { report } from "../../host/report.js";
import { isRead } from "../../http/target.js";
import type { Duration } from "../../options/duration.js";
import { OptionReader } from "../../options/reader.js";
import {
  answerPreconditions,
  askVersion,
  type ValidatorsCallback,
} from "../../validation/validators.js";
import { Cache } from "./cache.js";
import { GuardedStore } from "./guarded-store.js";
import { keyOf } from "./keys.js";
import { RecordingStage } from "./recording-stage.js";
import { markOutcome, sendEntry } from "./respond.js";
import { type ContentStore, memoryStore, redisStore } from "./stores.js";

export { type ContentStore, memoryStore, redisStore };

export interface ContentCacheOptions<Req extends IncomingMessage = IncomingMessage> {
  /** Gives the version that this user may see, on every request. No `etag` means no caching. */
  validators: ValidatorsCallback<Req>;
  /** @defaultValue `memoryStore()` */
  store?: ContentStore | undefined;
  /** The key is host, URL and ETag, or with `"global"` the ETag alone. @defaultValue `"url"` */
  scope?: "url" | "global" | undefined;
  /** How long the store keeps an entry. It has no bearing on freshness. @defaultValue `"1h"` */
  ttl?: Duration | undefined;
  /** A larger body streams through unstored. @defaultValue 1 MiB */
  maxEntryBytes?: number | undefined;
  /** A slower store counts as a miss. @defaultValue `100` */
  storeTimeoutMs?: number | undefined;
  /** Picks requests that run the handler and store afresh. */
  bypass?: ((req: Req) => boolean) | undefined;
  /** Told of trouble with the store. @defaultValue a process warning, at most every ten seconds */
  onError?: ((error: unknown) => void) | undefined;
}

const KEYS = [
  "validators",
  "store",
  "scope",
  "ttl",
  "maxEntryBytes",
  "storeTimeoutMs",
  "bypass",
  "onError",
] as const;

/**
 * Serves the body for an ETag from a store, without running the handler. The app is asked for the
 * ETag on every request, so nothing stale or forbidden is served. Mount it after authentication.
 *
 * @example
 * app.get("/reports/:id", contentCache({ validators: (req) => reports.versionFor(req) }), render);
 */
export function contentCache<Req extends IncomingMessage = IncomingMessage>(
  options: ContentCacheOptions<Req>,
): Middleware<Req> {
  const read = new OptionReader("contentCache", options, KEYS);
  const validators = read.raw("validators") as ValidatorsCallback<Req>;
  if (typeof validators !== "function") {
    read.problem("validators", "Pass a function that gives the { etag } that this user may see.");
  }
  const store = read.check(
    "store",
    isStore,
    "Use memoryStore(), redisStore(client) or { get, set }.",
  );
  const scope = read.choice("scope", ["url", "global"]) ?? "url";
  const ttl = read.duration("ttl") ?? 3600;
  if (ttl === 0) read.problem("ttl", "Use one second or more.");
  const maxEntryBytes = read.integer("maxEntryBytes", 1) ?? 1024 * 1024;
  const timeoutMs = read.integer("storeTimeoutMs", 1, 2 ** 31 - 1) ?? 100;
  const bypass = read.callback("bypass");
  const onError = read.callback("onError") ?? throttledWarning();
  read.finish();

  const tell = (error: unknown): void => observe("contentCache: onError", onError, error);
  const cache = new Cache(new GuardedStore(store ?? memoryStore(), timeoutMs, tell), ttl);

  /** Resolves to true if the handler is to run. */
  async function lookUp(
    req: Req,
    res: ServerResponse,
    etag: string,
    afresh: boolean,
  ): Promise<boolean> {
    const role = afresh ? "alone" : req.method === "GET" ? "lead" : "follow";
    const slot = await cache.find(keyOf(req, scope, etag), req.headers, role);
    const exchange = exchangeOf(req, res);
    if (exchange.closed || res.headersSent) {
      slot.release();
      return false;
    }
    const entry = afresh ? undefined : slot.entry;
    markOutcome(exchange, entry ? "hit" : "fwd=miss");
    if (entry) sendEntry(exchange, entry);
    else if (req.method === "GET")
      new RecordingStage(exchange, slot, etag, maxEntryBytes).join(exchange);
    return !entry;
  }

  function serve(req: Req, res: ServerResponse, etag: string, next: Next): void {
    const proceed = (afresh: unknown): void => {
      lookUp(req, res, etag, Boolean(afresh)).then(
        (run) => run && next(),
        (error) => next(toError(error)),
      );
    };
    ask(() => bypass?.(req), proceed, next);
  }

  return function contentCache(req, res, next) {
    askVersion(
      validators,
      req,
      (version) => {
        if (answerPreconditions(req, res, version)) return;
        // Mounted twice, it would wait for its own run of the handler.
        if (version?.etag && isRead(req.method) && exchangeOf(req, res).claim(Cache))
          serve(req, res, version.etag, next);
        else next();
      },
      next,
    );
  };
}

/** A Redis client has `get` and `set` too, but they take other arguments and lose binary data. */
function isStore(value: unknown): boolean {
  const store = value as Partial<ContentStore> | null;
  return (
    typeof store?.get === "function" && typeof store.set === "function" && !("sendCommand" in store)
  );
}

function throttledWarning(): (error: unknown) => void {
  let quietUntil = 0;
  return (error) => {
    if (performance.now() < quietUntil) return;
    quietUntil = performance.now() + 10_000;
    report("contentCache", error);
  };
}
