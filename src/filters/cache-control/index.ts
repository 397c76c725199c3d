import type { IncomingMessage, ServerResponse } from "node:http";
import { overwriteStoredPolicy } from "../../caching/stored-policy.js";
import { immediate } from "../../core/callbacks.js";
import { type Exchange, exchangeOf } from "../../core/exchange.js";
import { ifSkipped } from "../../core/skipped.js";
import { type HeadHook, onHead } from "../../core/stage.js";
import type { Middleware, RequestIn, ResponseIn, Taken } from "../../core/types.js";
import { revalidates } from "../../http/revalidation.js";
import { varyNames } from "../../http/vary.js";
import { applyPolicy, type Mount } from "./apply.js";
import { asksForAsset } from "./assets.js";
import { applyPolicyTo304, watchContentType } from "./not-modified.js";
import { type CacheControlOptions, type Policy, readPolicy } from "./policy.js";

export type { CacheControlOptions } from "./policy.js";

type Choice = CacheControlOptions | string;
type Config<Req, Res> = Choice | ((req: Req, res: Res) => Choice | undefined);

/**
 * Sets `Cache-Control` and `Expires` on successful responses to GET and HEAD, unless the handler
 * set its own. A function is asked for the options once the status is known.
 *
 * @example
 * app.use(cacheControl({ private: true, noCache: true }));
 * app.use("/assets", cacheControl("public, max-age=31536000, immutable"));
 */
export function cacheControl<
  Req extends IncomingMessage = IncomingMessage,
  Res extends ServerResponse = ServerResponse,
  App = HttpFilters.App,
>(options: Config<RequestIn<App, Req>, ResponseIn<App, Res>>): Middleware<Taken<Req, App>, Res>;
export function cacheControl<Req extends IncomingMessage, Res extends ServerResponse>(
  options: Config<Req, Res>,
): Middleware<Req, Res> {
  const fixed = typeof options === "function" ? undefined : readPolicy(options);
  const promised = varyNames(fixed?.vary);

  function policyFor({ req, res }: Exchange): Policy | undefined {
    if (typeof options !== "function") return fixed;
    const chosen = immediate("cacheControl", req, options(req as Req, res as Res));
    return chosen ? readPolicy(chosen) : undefined;
  }

  const hook: HeadHook<Mount> = {
    label: "cacheControl",
    run(exchange, mount) {
      if (exchange.res.statusCode === 304) applyPolicyTo304(exchange, mount, policyFor);
      else applyPolicy(exchange, mount, policyFor(exchange));
    },
  };
  const policyOfCopy = !fixed ? "any" : fixed.cdn ? "cdn" : "unknown";

  return ifSkipped<Middleware<Req, Res>>(guard304, function cacheControl(req, res, next) {
    const exchange = exchangeOf(req, res);
    const { shared } = exchange;
    onHead(exchange, hook, { cdn: undefined });
    if (promised.length > 0) shared.promisedVary = [...shared.promisedVary, ...promised];
    if (revalidates(req.headers)) {
      overwriteStoredPolicy(exchange, policyOfCopy);
      const dependsOnType = !fixed || (fixed.grantsLifetime && asksForAsset(req));
      if (dependsOnType) watchContentType(exchange);
    }
    next();
  });
}

/** A policy that only some requests get is like a function that gives none to the others. */
function guard304(req: IncomingMessage, res: ServerResponse): void {
  if (revalidates(req.headers)) overwriteStoredPolicy(exchangeOf(req, res), "any");
}
