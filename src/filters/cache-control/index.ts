import type { IncomingMessage, ServerResponse } from "node:http";
import { policySetters } from "../../caching/cache-policy.js";
import { overwriteStoredPolicy } from "../../caching/stored-policy.js";
import { immediate } from "../../core/callbacks.js";
import { type Exchange, exchangeOf } from "../../core/exchange.js";
import { type HeadHook, onHead } from "../../core/stage.js";
import type { Middleware, Next, RequestIn, ResponseIn, Taken } from "../../core/types.js";
import { mountPathOf } from "../../host/express-mounts.js";
import { revalidates } from "../../http/revalidation.js";
import { varyNames } from "../../http/vary.js";
import { applyPolicy, type Visit } from "./apply.js";
import { asksForAsset } from "./assets.js";
import { applyPolicyTo304, watchContentType } from "./not-modified.js";
import { type CacheControlOptions, type Policy, readPolicy } from "./policy.js";

export type { CacheControlOptions } from "./policy.js";

type Choice = CacheControlOptions | string;
type Config<Req, Res> = Choice | ((req: Req, res: Res) => Choice | undefined);

/**
 * Sets `Cache-Control` and `Expires`, unless the handler set its own. A lifetime goes only on
 * successful responses to GET and HEAD. A function is asked for the options once the status is
 * known.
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

  const hook: HeadHook<Visit> = {
    label: "cacheControl",
    run(exchange, visit) {
      if (exchange.res.statusCode === 304) applyPolicyTo304(exchange, visit, policyFor);
      else applyPolicy(exchange, visit, policyFor(exchange));
    },
  };
  const policyOfCopy = !fixed ? "any" : fixed.cdn ? "cdn" : "same";

  const mayBeImmutable = !fixed || fixed.isImmutable;

  function cacheControl(req: Req, res: Res, next: Next): void {
    const exchange = exchangeOf(req, res);
    const { shared } = exchange;
    onHead(exchange, hook, {
      mountPath: mayBeImmutable ? mountPathOf(req) : undefined,
      applied: undefined,
    });
    if (promised.length > 0) shared.promisedVary = [...shared.promisedVary, ...promised];
    if (!fixed) shared.notePolicyChoice();
    if (revalidates(req.headers)) {
      // A later policy beats an earlier one, unless it leaves `Cache-Control` or the 200 to that.
      if (!fixed || fixed.mayGrant) shared.policyMayGrant = true;
      else if (fixed.setsCacheControl && fixed.statuses.has(200)) shared.policyMayGrant = false;
      overwriteStoredPolicy(exchange, policyOfCopy);
      if (mayBeImmutable || (fixed.grantsLifetime && asksForAsset(req))) watchContentType(exchange);
    }
    next();
  }
  policySetters.add(cacheControl);
  return cacheControl;
}
