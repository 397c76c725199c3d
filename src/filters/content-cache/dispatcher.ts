// Sends a read to its stored entry or to the handler. Both kinds of cache use this.

import { andThen, observe } from "../../core/callbacks.js";
import { type Exchange, FinalStep } from "../../core/exchange.js";
import { onHead } from "../../core/stage.js";
import type { MaybePromise } from "../../core/types.js";
import { report, type Warn, warnOnce } from "../../diagnostics/report.js";
import { isRead } from "../../http/request.js";
import { Cache, type Lookup } from "./cache.js";
import type { Entry } from "./entry.js";
import { GuardedStore, type OnStoreError } from "./guarded-store.js";
import type { Settings } from "./options.js";
import { RecordingStage } from "./recording-stage.js";
import { addCacheStatus, needsHandler, sendEntry } from "./respond.js";
import { type Selection, selectorsOf } from "./selection.js";

declare module "../../core/exchange.js" {
  interface Shared {
    /** A `contentCache` has looked for an entry, so any later one does nothing. */
    isCacheConsulted?: true;
  }
}

/** Called just before a `hit` is sent, or with `undefined` just before the handler runs. */
export type Prepare = (exchange: Exchange, hit: Entry | undefined) => void;

export class Dispatcher {
  readonly settings: Settings;
  readonly store: GuardedStore;
  readonly warn: Warn = warnOnce("contentCache");
  readonly #cache: Cache;

  constructor(settings: Settings) {
    const { store, ttlSeconds, timeoutMs, onError } = settings;
    const onStoreError: OnStoreError = onError
      ? (error, req) => observe("contentCache: onError", req, onError, error)
      : throttledWarning();
    this.settings = settings;
    this.store = new GuardedStore(store, ttlSeconds, timeoutMs, onStoreError);
    this.#cache = new Cache(this.store);
  }

  /**
   * Sends the request's entry, or prepares to record one. Returns true if the handler is to run.
   */
  dispatch(exchange: Exchange, select: () => Selection, prepare: Prepare): MaybePromise<boolean> {
    const { req } = exchange;
    return andThen(this.settings.bypass?.(req), (bypassed) => {
      const role = bypassed ? "alone" : req.method === "GET" ? "lead" : "follow";
      const selection = select();
      return andThen(this.#cache.find(selection, role), (lookup) =>
        this.#use(lookup, selection, prepare, Boolean(bypassed)),
      );
    });
  }

  #use(lookup: Lookup, selection: Selection, prepare: Prepare, bypassed: boolean): boolean {
    const { exchange } = selection;
    const { entry } = lookup;
    if (exchange.closed || exchange.res.headersSent) {
      lookup.flight?.abandon();
      return false;
    }
    if (!entry || bypassed || needsHandler(exchange, entry)) {
      prepare(exchange, undefined);
      onHead(exchange, "contentCache", addCacheStatus, bypassed ? "fwd=bypass" : "fwd=miss");
      new RecordingStage(this, lookup, selection);
      return true;
    }
    prepare(exchange, entry);
    if (exchange.isWatched) {
      const checkVary = (): void => this.#checkVary(exchange, entry);
      exchange.onFinalHead("contentCache", FinalStep.useResult, checkVary, undefined);
    }
    sendEntry(exchange, entry, selection.secondsLeft(entry));
    return false;
  }

  /** Earlier middleware may add to `Vary` as a hit is sent. It is too late to miss then. */
  #checkVary(exchange: Exchange, entry: Entry): void {
    const { req, headers, replaced } = exchange;
    if (replaced || !headers.has("vary")) return;
    const names = selectorsOf(exchange, []).filter((name) => !entry.vary.includes(name));
    if (names.length === 0) return;
    this.store.evict(entry.key, req);
    const problem = `a hit varied on ${names.join(", ")}, which its entry did not, so the entry was dropped.`;
    this.warn(`${problem} Name them in every response, or in cacheControl's "vary".`, req);
  }
}

function throttledWarning(): OnStoreError {
  let quietUntil = 0;
  return (error, req) => {
    // With no request, the error comes from `clear()`, and its caller gets it.
    if (!req || performance.now() < quietUntil) return;
    quietUntil = performance.now() + 10_000;
    const effect = isRead(req.method)
      ? "It counts as a miss"
      : "Old entries may serve until their ttl";
    report("contentCache", error, req, `${effect}. Check the store, or pass onError.`);
  };
}
