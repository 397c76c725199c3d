import type { IncomingMessage } from "node:http";
import { andThen, ask, observe } from "../../core/callbacks.js";
import { type Exchange, FinalStep } from "../../core/exchange.js";
import { onHead } from "../../core/stage.js";
import type { MaybePromise, Middleware, MountRequest, Next, RequestIn } from "../../core/types.js";
import { debug, debugging, report, warnOnce } from "../../diagnostics/report.js";
import { isRead } from "../../http/request.js";
import type { List } from "../../options/lists.js";
import { OptionReader } from "../../options/reader.js";
import type { Duration, Size } from "../../options/values.js";
import { Gate } from "../../validation/gate.js";
import type { Resource, ValidatorsCallback } from "../../validation/resource.js";
import { Cache, type Lookup } from "./cache.js";
import { NEVER_KEPT } from "./contribution.js";
import type { Entry } from "./entry.js";
import { GuardedStore, type OnTrouble } from "./guarded-store.js";
import { type Recorder, RecordingStage } from "./recording-stage.js";
import { mark, needsHandler, sendEntry } from "./respond.js";
import { gapInKey, Selection, selectorsOf, type Tagged } from "./selection.js";
import { type ContentStore, isUnboundedKeyv, memoryStore, redisStore } from "./stores.js";

export { type ContentStore, memoryStore, redisStore };

export interface ContentCacheOptions<Req extends IncomingMessage = IncomingMessage> {
  /**
   * Gives the version that this user may see. It is called on every request. Users with the same
   * URL and `etag` get the same response, so if the content differs by user, the `etag` must name
   * the user. With no `etag`, nothing is cached.
   */
  validators: ValidatorsCallback<Req>;
  /** Where entries are kept. @defaultValue `memoryStore()` */
  store?: ContentStore | undefined;
  /**
   * With `"url"`, an entry belongs to one URL. With `"global"`, all URLs that have the same ETag
   * share its body, provided that `validators` gives each one's `Content-Type` in `headers`.
   * @defaultValue `"url"`
   */
  scope?: "url" | "global" | undefined;
  /** How long the store keeps an entry. An old entry is never stale. @defaultValue `"1h"` */
  ttl?: Duration | undefined;
  /** A larger body is sent, but not stored. @defaultValue `"1mb"` */
  maxEntryBytes?: Size | undefined;
  /** A store that takes longer than this counts as a miss. @defaultValue `100` */
  storeTimeoutMs?: number | undefined;
  /** If it returns `true`, the handler runs, and its response replaces the entry. */
  bypass?: ((req: Req) => boolean) | undefined;
  /**
   * More of the handler's headers to send on a hit, such as `X-Total-Count`. Until you give this,
   * even as `[]`, a warning names the headers that hits lose.
   */
  keepHeaders?: List | undefined;
  /**
   * Lets `If-Match: W/"x"` match `"x"`. Set it behind a proxy that makes ETags weak, as nginx does.
   * @defaultValue `false`
   */
  weakIfMatch?: boolean | undefined;
  /** Called when the store fails. @defaultValue a process warning, at most every ten seconds */
  onError?: ((error: unknown) => void) | undefined;
}

const UNBOUNDED =
  "a Keyv on a plain Map keeps entries past their ttl, and grows without bound. Use memoryStore(), or give the Keyv a store.";

/**
 * Serves the body for an ETag from a store, without running the handler. The app is asked for the
 * ETag on every request, so nothing stale or forbidden is served. Mount it after authentication.
 *
 * @example
 * app.get("/reports/:id", contentCache({ validators: (req) => reports.versionFor(req) }), render);
 */
export function contentCache<Req extends IncomingMessage = IncomingMessage, App = HttpFilters.App>(
  options: ContentCacheOptions<RequestIn<App, Req>>,
): Middleware<MountRequest<Req, App>>;
export function contentCache(options: ContentCacheOptions): Middleware {
  const read = new OptionReader("contentCache", options);
  const validators = read.raw("validators") as ContentCacheOptions["validators"];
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
  const maxBytes = read.size("maxEntryBytes", 1) ?? 1024 * 1024;
  const timeoutMs = read.integer("storeTimeoutMs", 1, 2 ** 31 - 1) ?? 100;
  const bypass = read.callback("bypass");
  const onError = read.callback("onError");
  const keep = read.tokens("keepHeaders", "X-Total-Count")?.map((name) => name.toLowerCase());
  for (const name of keep?.filter((each) => NEVER_KEPT.test(each)) ?? []) {
    const fix = "Cookies, CORS and framing headers belong to one response, and are never replayed.";
    read.problem("keepHeaders", fix, name);
  }
  const weakIfMatch = read.boolean("weakIfMatch") ?? false;
  read.finish();
  const warn = warnOnce("contentCache");
  if (store && isUnboundedKeyv(store)) warn(UNBOUNDED);

  const tell: OnTrouble = onError
    ? (error, req) => observe("contentCache: onError", req, onError, error)
    : throttledWarning();
  const cache = new Cache(new GuardedStore(store ?? memoryStore(), ttl, timeoutMs, tell));
  const gate = new Gate("contentCache", { validators, weakIfMatch, proceed });
  const recorder: Recorder = { store: cache.store, maxBytes, keep, warn };

  /** Sends the entry that was found, or prepares to make one. True if the handler is to run. */
  function use(lookup: Lookup, selection: Selection, resource: Tagged, afresh: boolean): boolean {
    const { exchange } = selection;
    const { entry } = lookup;
    if (exchange.closed || exchange.res.headersSent) {
      lookup.flight?.abandon();
      return false;
    }
    if (!entry || afresh || needsHandler(exchange, entry)) {
      gate.early304.watchHandler(exchange, resource);
      onHead(exchange, "contentCache", mark, afresh ? "bypass" : "miss");
      new RecordingStage(recorder, lookup, selection, resource.etag);
      return true;
    }
    exchange.onFinalHead(
      "contentCache",
      FinalStep.useResult,
      () => checkVary(exchange, entry),
      undefined,
    );
    sendEntry(exchange, entry);
    return false;
  }

  /** Earlier middleware may add to `Vary` as a hit is sent. It is too late to miss then. */
  function checkVary(exchange: Exchange, entry: Entry): void {
    const { req, headers, replaced } = exchange;
    if (replaced || !headers.has("vary")) return;
    const names = selectorsOf(exchange, []).filter((name) => !entry.vary.includes(name));
    if (names.length === 0) return;
    cache.store.evict(entry.key, req);
    const problem = `a hit varied on ${names.join(", ")}, which its entry did not, so the entry was dropped.`;
    warn(`${problem} Name them in every response, or in cacheControl's "vary".`, req);
  }

  function serve(exchange: Exchange, resource: Tagged): MaybePromise<boolean> {
    const { req } = exchange;
    return andThen(bypass?.(req), (afresh) => {
      const role = afresh ? "alone" : req.method === "GET" ? "lead" : "follow";
      const selection = new Selection(exchange, scope, resource);
      const found = cache.find(selection, role);
      return andThen(found, (lookup) => use(lookup, selection, resource, Boolean(afresh)));
    });
  }

  /** The request's preconditions have not ended it. */
  function proceed(exchange: Exchange, known: Resource | undefined, next: Next): void {
    const { req, shared } = exchange;
    const etag = isRead(req.method) ? known?.etag : undefined;
    const gap = etag ? gapInKey(exchange) : "validators gave no etag";
    // Only the first cache acts. Mounted twice, one cache would wait for its own run of the
    // handler.
    if (!gap && !shared.askedCache) {
      shared.askedCache = true;
      ask(
        () => serve(exchange, known as Tagged),
        (runsHandler) => runsHandler && next(),
        next,
      );
      return;
    }
    gate.early304.watchHandler(exchange, known);
    if (debugging && gap && isRead(req.method)) debug(req, "contentCache", `not consulted: ${gap}`);
    next();
  }

  return function contentCache(req, res, next) {
    gate.enter(req, res, next);
  };
}

/** A Redis client has `get` and `set` too, but they take other arguments and lose binary data. */
function isStore(value: unknown): boolean {
  const store = value as Partial<ContentStore> | null;
  return (
    typeof store?.get === "function" && typeof store.set === "function" && !("sendCommand" in store)
  );
}

function throttledWarning(): OnTrouble {
  let quietUntil = 0;
  return (error, req) => {
    if (performance.now() < quietUntil) return;
    quietUntil = performance.now() + 10_000;
    report("contentCache", error, req, "It counts as a miss. Check the store, or pass onError.");
  };
}
