import type { IncomingMessage } from "node:http";
import type { Middleware, MountRequest, RequestIn } from "../../core/types.js";
import { OptionReader } from "../../options/reader.js";
import type { Size } from "../../options/values.js";
import { Gate } from "../../validation/gate.js";
import type { ValidatorsCallback } from "../../validation/resource.js";
import { hashingTagger } from "../../validation/stage.js";

export type { Validators } from "../../validation/resource.js";

export interface ConditionalOptions<Req extends IncomingMessage = IncomingMessage> {
  /**
   * Returns the current version before the handler runs, so that a 304 or a 412 can skip the
   * handler. Return `null` if the resource does not exist, or `undefined` if its version is not
   * known.
   *
   * If the data differs by user, as it does at `/me`, the `etag` must name the user. With only a
   * revision or a date, a browser would show one user's data to the next who logs in.
   */
  validators?: ValidatorsCallback<Req> | undefined;
  /** Makes the ETags that are generated from a body weak. @defaultValue `false` */
  weak?: boolean | undefined;
  /**
   * How much of a streamed body to hold back in order to hash it. A longer body gets no ETag.
   * @defaultValue `0`
   */
  maxBuffer?: Size | undefined;
  /**
   * Answers 428 to a PUT, PATCH or DELETE that has no `If-Match`, `If-None-Match: *` or
   * `If-Unmodified-Since`. It needs `validators`.
   * @defaultValue `false`
   */
  requirePrecondition?: boolean | undefined;
  /**
   * Lets `If-Match: W/"x"` match `"x"`. Set it behind a proxy that makes ETags weak, as nginx does.
   * @defaultValue `false`
   */
  weakIfMatch?: boolean | undefined;
}

/**
 * Gives responses an `ETag`, and answers 304 to a client that has the current version. With
 * `validators`, it also answers 412 to a write that would overwrite a newer version. Mount that
 * after authentication.
 *
 * @example
 * app.use(conditional());
 * app.use("/notes/:id", conditional({ validators: (req) => notes.version(req.params.id) }));
 */
export function conditional<Req extends IncomingMessage = IncomingMessage, App = HttpFilters.App>(
  options?: ConditionalOptions<RequestIn<App, Req>>,
): Middleware<MountRequest<Req, App>>;
export function conditional(options?: ConditionalOptions): Middleware {
  const read = new OptionReader("conditional", options);
  const validators = read.callback("validators");
  const weak = read.boolean("weak") ?? false;
  const maxBuffer = read.size("maxBuffer", 0) ?? 0;
  const requirePrecondition = read.boolean("requirePrecondition") ?? false;
  if (requirePrecondition && read.raw("validators") === undefined) {
    read.problem("requirePrecondition", "Add validators, or nothing would check the precondition.");
  }
  const weakIfMatch = read.boolean("weakIfMatch") ?? false;
  read.finish();

  const gate: Gate = new Gate("conditional", {
    validators,
    weakIfMatch,
    requirePrecondition,
    tagger: hashingTagger(maxBuffer, weak),
    proceed(exchange, known, next) {
      gate.early304.watchHandler(exchange, known);
      next();
    },
  });
  return function conditional(req, res, next) {
    gate.enter(req, res, next);
  };
}
