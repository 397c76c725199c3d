// One policy for every request, or a function that chooses.

import type { IncomingMessage, ServerResponse } from "node:http";
import { andThen, ask } from "../../core/callbacks.js";
import { exchangeOf } from "../../core/exchange.js";
import { onHead } from "../../core/stage.js";
import type { Next } from "../../core/types.js";
import { FilterConfigError } from "../../options/error.js";
import { GRANT } from "./grant.js";
import { type CorsOptions, denyingPolicy, type Policy, readPolicy } from "./policy.js";

type Chosen<Req extends IncomingMessage> = CorsOptions<Req> | undefined;

/** Options, or a function that gives those of each request. `undefined` grants nothing. */
export type CorsConfig<Req extends IncomingMessage> =
  CorsOptions<Req> | ((req: Req) => Chosen<Req> | PromiseLike<Chosen<Req>>);

type Handle<Req> = (policy: Policy<Req>, req: Req, res: ServerResponse, next: Next) => void;

const CALLBACK_FIX =
  "It takes a callback, as in npm's cors. Write (req) => options, or return a promise of them.";

/** Reads the options now, and gives a function that finds each request's policy for `handle`. */
export function withPolicy<Req extends IncomingMessage>(
  name: string,
  config: CorsConfig<Req>,
  handle: Handle<Req>,
): (req: Req, res: ServerResponse, next: Next) => void {
  if (typeof config !== "function") return handle.bind(undefined, readPolicy(name, config));
  if (config.length > 1) {
    throw new FilterConfigError([
      { filter: name, option: "options", value: config, fix: CALLBACK_FIX },
    ]);
  }
  const nothing = denyingPolicy<Req>(name);
  const compiled = new WeakMap<object, Policy<Req>>();

  function compile(options: Chosen<Req>): Policy<Req> {
    if (options === undefined || options === null) return nothing;
    const known = compiled.get(options);
    if (known) return known;
    // The choice may rest on the origin, even where the chosen policy allows everyone.
    const policy = { ...readPolicy(name, options), varies: true };
    compiled.set(options, policy);
    return policy;
  }

  return (req, res, next) =>
    ask(
      () => andThen(config(req), compile),
      (policy) => handle(policy, req, res, next),
      (error) => {
        onHead(exchangeOf(req, res), GRANT, { vary: "Origin" });
        next(error);
      },
    );
}
