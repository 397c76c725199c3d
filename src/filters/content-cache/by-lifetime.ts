// `contentCache({ ttl })`: an entry is current until its ttl is over, or a write clears the cache.

import type { IncomingMessage, ServerResponse } from "node:http";
import { andThen, ask } from "../../core/callbacks.js";
import { type Exchange, exchangeOf } from "../../core/exchange.js";
import type { MaybePromise, Middleware, Next } from "../../core/types.js";
import { debug, debugging } from "../../diagnostics/report.js";
import { isRead, isUnsafe } from "../../http/request.js";
import { prepareRequest } from "../../validation/request.js";
import { hashingTagger, validateResponse } from "../../validation/stage.js";
import { hasGeneratedTag, isWeak } from "../../validation/tags.js";
import { hasPreconditions } from "../../validation/verdict.js";
import { audienceReader, type Readers } from "./audience.js";
import { ClearingStage } from "./clearing-stage.js";
import { Dispatcher } from "./dispatcher.js";
import type { Entry } from "./entry.js";
import { Generations } from "./generations.js";
import type { Settings } from "./options.js";
import { selectByLifetime, whyUncacheable } from "./selection.js";
import { inProcess } from "./stores.js";

export function cacheByLifetime(settings: Settings): Middleware & { clear(): Promise<void> } {
  const { ttlSeconds, maxBytes, weakIfMatch } = settings;
  const dispatcher = new Dispatcher(settings);
  const generations = new Generations(dispatcher.store, ttlSeconds);
  const readersOf = audienceReader(settings.audience, dispatcher.warn);

  /** Returns true if the handler is to run. */
  function read(
    req: IncomingMessage,
    res: ServerResponse,
    readers: Readers,
  ): MaybePromise<boolean> {
    const exchange = exchangeOf(req, res);
    const reason = whyUncacheable(exchange);
    if (debugging && reason) debug(req, "contentCache", `not consulted: ${reason}`);
    // Only the first cache acts, as with `validators`.
    if (reason || exchange.shared.isCacheConsulted) return true;
    exchange.shared.isCacheConsulted = true;
    return andThen(generations.current(req), (generation) =>
      dispatcher.dispatch(
        exchange,
        () => selectByLifetime(exchange, { readers, generation, ttlSeconds }),
        validate,
      ),
    );
  }

  /** Gives the response its ETag, and turns it into a 304 if the client has that version. */
  function validate(exchange: Exchange, hit: Entry | undefined): void {
    const sent = exchange.req.headers;
    if (weakIfMatch && hasPreconditions(sent)) prepareRequest(exchange, undefined, true);
    if (hit) {
      validateHit(exchange, hit);
      return;
    }
    // A stream is not held back to be hashed, unless this client got a hash from an earlier hit.
    // The body is then known to end, and the client may have these very bytes.
    const buffers = hasGeneratedTag(sent["if-none-match"] ?? "");
    validateResponse(exchange, undefined, hashingTagger(buffers ? maxBytes : 0));
  }

  function write(exchange: Exchange): void {
    const { req } = exchange;
    // The handler checks the preconditions. It must see its ETag without the suffix that we added.
    if (hasPreconditions(req.headers)) prepareRequest(exchange, undefined, weakIfMatch);
    const clear = (): MaybePromise<unknown> => generations.clearForWrite(req);
    new ClearingStage(exchange, clear, !inProcess.has(settings.store));
  }

  function contentCache(req: IncomingMessage, res: ServerResponse, next: Next): void {
    if (isRead(req.method)) {
      ask(
        () => andThen(readersOf(req), (readers) => !readers || read(req, res, readers)),
        (runsHandler) => runsHandler && next(),
        next,
      );
      return;
    }
    if (isUnsafe(req.method)) write(exchangeOf(req, res));
    next();
  }

  return Object.assign(contentCache, { clear: () => generations.clear() });
}

/** Sets the stored ETag in the way that it was set on the miss, so that both get the same one. */
function validateHit(exchange: Exchange, { etag = "", etagBeforeCoding }: Entry): void {
  const { req, headers } = exchange;
  const isPlainRead = !hasPreconditions(req.headers) && req.headers.range === undefined;
  if (isPlainRead && isWeak(etag) && !hasGeneratedTag(etag)) {
    // Express's ETags are weak, and those are the same in every coding. So no stage is needed.
    headers.set("ETag", etag);
  } else if (etagBeforeCoding) {
    validateResponse(exchange, { etag, lastModified: undefined });
  } else if (hasGeneratedTag(etag)) {
    validateResponse(exchange, undefined, { maxBuffer: 0, tag: () => etag });
  } else {
    headers.set("ETag", etag);
    validateResponse(exchange, undefined);
  }
}
