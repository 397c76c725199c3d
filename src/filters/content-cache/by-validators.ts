// `contentCache({ validators })`: the app returns the current ETag on every request, and an entry
// is stored under that ETag.

import type { IncomingMessage } from "node:http";
import { ask } from "../../core/callbacks.js";
import type { Exchange } from "../../core/exchange.js";
import type { Middleware, Next } from "../../core/types.js";
import { debug, debugging } from "../../diagnostics/report.js";
import { isRead } from "../../http/request.js";
import { Gate } from "../../validation/gate.js";
import type { Resource, ValidatorsCallback } from "../../validation/resource.js";
import { Dispatcher, type Prepare } from "./dispatcher.js";
import type { Settings } from "./options.js";
import { selectByTag, type Tagged, whyUncacheable } from "./selection.js";

export function cacheByValidators(
  settings: Settings,
  validators: ValidatorsCallback<IncomingMessage>,
): Middleware {
  const { scope, weakIfMatch } = settings;
  const dispatcher = new Dispatcher(settings);
  const gate = new Gate("contentCache", { validators, weakIfMatch, proceed });

  /** The request's preconditions have not ended it. */
  function proceed(exchange: Exchange, known: Resource | undefined, next: Next): void {
    const { req, shared } = exchange;
    // A date names no user, so an ETag that was made from one cannot be a key.
    const hasKey = isRead(req.method) && known?.etag && !known.isTagFromDate;
    const reason = hasKey ? whyUncacheable(exchange) : "validators returned no etag";
    const prepare: Prepare = (_exchange, hit) => {
      if (!hit) gate.early304.watchHandler(exchange, known);
    };
    // Only the first cache acts. Mounted twice, one cache would wait for its own run of the
    // handler.
    if (!reason && !shared.isCacheConsulted) {
      shared.isCacheConsulted = true;
      ask(
        () =>
          dispatcher.dispatch(
            exchange,
            () => selectByTag(exchange, scope, known as Tagged),
            prepare,
          ),
        (runsHandler) => runsHandler && next(),
        next,
      );
      return;
    }
    prepare(exchange, undefined);
    if (debugging && reason && isRead(req.method))
      debug(req, "contentCache", `not consulted: ${reason}`);
    next();
  }

  return function contentCache(req, res, next) {
    gate.enter(req, res, next);
  };
}
