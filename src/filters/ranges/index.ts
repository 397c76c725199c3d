import { exchangeOf } from "../../core/exchange.js";
import { stagesOf } from "../../core/stage.js";
import type { Middleware } from "../../core/types.js";
import { isRead } from "../../http/request.js";
import { FilterConfigError } from "../../options/error.js";
import { refuseRequest } from "../../options/reader.js";
import { validateResponse } from "../../validation/stage.js";
import { RangeStage } from "./stage.js";

export { sendRanges } from "./send.js";
export type { RangeSource } from "./source.js";

/**
 * Lets a client ask for part of a response with `Range`, so that a download can resume. It works on
 * any 200 whose length is known. The handler still makes the whole body. To read only the part, use
 * `sendRanges`.
 *
 * @example
 * app.use("/reports", ranges());
 */
export function ranges(...none: []): Middleware {
  refuseRequest("ranges", none.at(0));
  if (none.length > 0) {
    const fix = "It has no options. Write app.use(ranges()).";
    throw new FilterConfigError([{ filter: "ranges", option: "options", value: none.at(0), fix }]);
  }
  return function ranges(req, res, next) {
    if (isRead(req.method)) {
      const exchange = exchangeOf(req, res);
      // A range is cut from the finished body, so it waits for filters that tag, store or change
      // it.
      const after = stagesOf(exchange.interception).findLast((stage) => stage.needsWholeBody);
      new RangeStage().join(exchange, after);
      validateResponse(exchange, undefined, undefined, after);
      exchange.shared.rangesMounted = true;
    }
    next();
  };
}
