import type { IncomingMessage, ServerResponse } from "node:http";
import { applyPolicy, asksForAsset } from "../../cache-policy/apply.js";
import type { CachePolicy } from "../../cache-policy/choose.js";
import { policyFromFunction } from "../../cache-policy/not-modified.js";
import { policyOf, policySetters } from "../../cache-policy/record.js";
import { immediate } from "../../core/callbacks.js";
import { type Exchange, exchangeOf } from "../../core/exchange.js";
import { onHead } from "../../core/stage.js";
import type { Middleware, MountRequest, Next, RequestIn, ResponseIn } from "../../core/types.js";
import { addVary, keepCompressionVary } from "../../core/vary.js";
import { warnOnce } from "../../diagnostics/report.js";
import { isCompressionMounted } from "../../host/compression.js";
import {
  isSamePath,
  type MountPoint,
  mountPointOf,
  type RoutedPath,
  rewrittenPath,
  withPath,
} from "../../host/mount-point.js";
import { isLiveStream } from "../../http/fields.js";
import { revalidates } from "../../http/request.js";
import { type CacheControlOptions, readPolicy } from "./options.js";
import { isSamePolicy, stricterPolicy } from "./stricter.js";

export type { CacheControlOptions };

type Policy = CacheControlOptions | string;
type Config<Req, Res> = Policy | ((req: Req, res: Res) => Policy | undefined);

const TWO_PATHS =
  "req.url changed after the filter, and the function returned a different policy for each path, so the stricter one was sent. Test req.originalUrl in the function, or mount cacheControl after the rewrite.";

const EVENTS_STALL =
  "an event stream was compressed before noTransform was set, so its events will stall. Mount compression before cacheControl. If the handler sets its own Cache-Control, add no-transform to that.";

/**
 * Tells browsers and CDNs whether they may reuse a response, with `Cache-Control` and `Expires`. A
 * lifetime such as `maxAge` goes only on a successful response to GET or HEAD. A handler's own
 * `Cache-Control` wins.
 *
 * Pass options, the header's text, or a function that returns either once the status is known.
 *
 * @example
 * app.use(cacheControl({ private: true, noCache: true }));
 * app.use("/assets", cacheControl("public, max-age=31536000, immutable"));
 */
export function cacheControl<
  Req extends IncomingMessage = IncomingMessage,
  Res extends ServerResponse = ServerResponse,
  App = HttpFilters.App,
>(
  options: Config<RequestIn<App, Req>, ResponseIn<App, Res>>,
): Middleware<MountRequest<Req, App>, Res>;
export function cacheControl(options: Config<IncomingMessage, ServerResponse>): Middleware {
  const fixed = typeof options === "function" ? undefined : readPolicy(options);
  const mayBeImmutable = fixed?.isImmutable ?? true;
  const warn = warnOnce("cacheControl");

  /**
   * If the app has changed `req.url` since the mount, nothing shows whether that was a rewrite that
   * the function relies on, or the work of a proxy. So the function is called for both paths.
   */
  function callFunction(exchange: Exchange, mountPoint: MountPoint): CachePolicy | undefined {
    const { req, res } = exchange;
    const choose = options as Extract<typeof options, (...args: never) => unknown>;
    const policyAt = (path: RoutedPath): CachePolicy | undefined => {
      const chosen = withPath(req, mountPoint, path, () => choose(req, res));
      return chosen ? readPolicy(immediate("cacheControl", req, chosen), warn) : undefined;
    };
    const rewritten = rewrittenPath(req, mountPoint);
    if (isSamePath(rewritten, mountPoint)) return policyAt(mountPoint);
    const [before, after] = [policyAt(mountPoint), policyAt(rewritten)];
    if (isSamePolicy(before, after)) return before;
    warn(TWO_PATHS, req);
    return stricterPolicy(before, after, res.statusCode);
  }

  function setPolicy(exchange: Exchange, mountPoint: MountPoint | undefined): void {
    const { req, res, headers } = exchange;
    const policy =
      fixed ??
      policyFromFunction(policyOf(exchange), () =>
        callFunction(exchange, mountPoint as MountPoint),
      );
    if (policy?.vary) addVary(headers, policy.vary);
    if (policy) applyPolicy(policyOf(exchange), policy, mountPoint);
    if (policy?.noTransform && isCompressedEventStream(exchange)) warn(EVENTS_STALL, req);
    if (res.statusCode === 304 && headers.has("vary")) keepCompressionVary(exchange);
  }

  function cacheControl(req: IncomingMessage, res: ServerResponse, next: Next): void {
    const exchange = exchangeOf(req, res);
    const record = policyOf(exchange);
    onHead(exchange, "cacheControl", setPolicy, mayBeImmutable ? mountPointOf(req) : undefined);
    record.noteMount(fixed, warn);
    if (revalidates(req.headers)) {
      const mayTurnOnType = mayBeImmutable || (fixed?.hasLifetime && asksForAsset(req, undefined));
      if (mayTurnOnType) record.watchContentType();
    }
    next();
  }
  policySetters.add(cacheControl);
  return cacheControl;
}

function isCompressedEventStream({ res, headers }: Exchange): boolean {
  const isCompressed = headers.coding !== "identity" && isCompressionMounted(res);
  return isCompressed && isLiveStream(headers.get("content-type"));
}
