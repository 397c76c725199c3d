import type { IncomingMessage } from "node:http";
import { andThen, ask, observe } from "../../core/callbacks.js";
import { type Exchange, exchangeOf, PerResponse, Turn } from "../../core/exchange.js";
import { onHead } from "../../core/stage.js";
import type { Middleware, RequestIn, Taken } from "../../core/types.js";
import { debug, debugging, report, warn, warnOnce } from "../../diagnostics/report.js";
import { isRead } from "../../http/request.js";
import type { List } from "../../options/lists.js";
import { OptionReader } from "../../options/reader.js";
import type { Duration, Size } from "../../options/values.js";
import { answerPreconditions } from "../../validation/before-handler.js";
import { Early304 } from "../../validation/early-304.js";
import {
  type Answer,
  askVersion,
  knownVersion,
  type Resource,
  type ValidatorsCallback,
} from "../../validation/validators.js";
import { Cache, type Slot } from "./cache.js";
import { NEVER_KEPT } from "./contribution.js";
import { GuardedStore, type OnTrouble } from "./guarded-store.js";
import { gapInKey, keyOf, selectingHeaders } from "./keys.js";
import { type Recorder, RecordingStage } from "./recording-stage.js";
import { checkVary, mark, needsHandler, sendEntry } from "./respond.js";
import { Selection } from "./selection.js";
import { type ContentStore, isUnboundedKeyv, memoryStore, redisStore } from "./stores.js";

export { type ContentStore, memoryStore, redisStore };

export interface ContentCacheOptions<Req extends IncomingMessage = IncomingMessage> {
  /**
   * Gives the version that this user may see. It is called on every request. Users with the same URL
   * and `etag` get the same response, so if the content differs by user, the `etag` must name the
   * user. With no `etag`, nothing is cached.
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
   * even as `[]`, one warning names the headers that hits lose.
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

type Tagged = Resource & { readonly etag: string };

const consulted = new PerResponse<true>();

/**
 * Serves the body for an ETag from a store, without running the handler. The app is asked for the
 * ETag on every request, so nothing stale or forbidden is served. Mount it after authentication.
 *
 * @example
 * app.get("/reports/:id", contentCache({ validators: (req) => reports.versionFor(req) }), render);
 */
export function contentCache<Req extends IncomingMessage = IncomingMessage, App = HttpFilters.App>(
  options: ContentCacheOptions<RequestIn<App, Req>>,
): Middleware<Taken<Req, App>>;
export function contentCache<Req extends IncomingMessage>(
  options: ContentCacheOptions<Req>,
): Middleware<Req> {
  const read = new OptionReader("contentCache", options);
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
  const maxEntryBytes = read.size("maxEntryBytes", 1) ?? 1024 * 1024;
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
  if (store && isUnboundedKeyv(store)) {
    warn(
      "contentCache",
      "a Keyv on a plain Map keeps entries past their ttl, and grows without bound. Use memoryStore(), or give the Keyv a store.",
    );
  }

  const tell: OnTrouble = onError
    ? (error, req) => observe("contentCache: onError", req, onError, error)
    : throttledWarning();
  const cache = new Cache(new GuardedStore(store ?? memoryStore(), ttl, timeoutMs, tell));
  const validation = { early: new Early304("contentCache"), weakIfMatch };
  const [warnOfLoss, warnOfVary] = [warnOnce("contentCache"), warnOnce("contentCache")];
  const recorder: Recorder = {
    maxBytes: maxEntryBytes,
    keep: new Set(keep),
    warnOfNoEntry: warnOnce("contentCache"),
    onLost(names, req) {
      const fix = "List those that belong to the content in keepHeaders, or set it to [].";
      if (!keep) warnOfLoss(`hits will go without the handler's ${names.join(", ")}. ${fix}`, req);
    },
  };

  /** Answers from the slot, or prepares to fill it. True if the handler is to run. */
  function use(
    exchange: Exchange,
    slot: Slot,
    selection: Selection,
    resource: Tagged,
    afresh: boolean,
  ): boolean {
    if (exchange.closed || exchange.res.headersSent) {
      slot.abandon();
      return false;
    }
    const { entry } = slot;
    if (!entry || afresh || needsHandler(exchange, entry)) {
      validation.early.watch(exchange, resource);
      onHead(exchange, "contentCache", mark, afresh ? "bypass" : "miss");
      new RecordingStage(exchange, recorder, slot, selection, resource.etag);
      return true;
    }
    const check = (): void => checkVary(exchange, entry, slot, warnOfVary);
    exchange.onFinalHead("contentCache", Turn.review, check, undefined);
    sendEntry(exchange, entry);
    return false;
  }

  function serve(exchange: Exchange, resource: Tagged): boolean | PromiseLike<boolean> {
    const req = exchange.req as Req;
    return andThen(bypass?.(req), (afresh) => {
      const role = afresh ? "alone" : req.method === "GET" ? "lead" : "follow";
      const selection = new Selection(exchange, selectingHeaders(req, scope, resource));
      const found = cache.find(keyOf(req, scope, resource.etag), selection, role);
      return andThen(found, (slot) => use(exchange, slot, selection, resource, Boolean(afresh)));
    });
  }

  return function contentCache(req, res, next) {
    const proceed = (answer: Answer): void => {
      const exchange = exchangeOf(req, res);
      if (answerPreconditions(exchange, validation, answer)) return;
      const known = knownVersion(answer);
      const etag = isRead(req.method) ? known?.etag : undefined;
      const gap = etag ? gapInKey(exchange) : "validators gave no etag";
      // Only the first cache acts. Mounted twice, one cache would wait for its own run of the
      // handler.
      if (!gap && !consulted.get(exchange)) {
        consulted.set(exchange, true);
        ask(
          () => serve(exchange, known as Tagged),
          (run) => run && next(),
          next,
        );
        return;
      }
      if (known) validation.early.watch(exchange, known);
      if (debugging && gap && isRead(req.method))
        debug(req, "contentCache", `not consulted: ${gap}`);
      next();
    };
    askVersion(validators, req, proceed, next);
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
