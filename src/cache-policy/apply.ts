// Gathers the facts for `choose`, and sets the headers that it gives.

import type { IncomingMessage } from "node:http";
import { debug, debugging } from "../diagnostics/report.js";
import type { Headers } from "../headers/headers.js";
import { requestBodyOf } from "../host/host.js";
import { hasLeft, type MountPoint } from "../host/mount-point.js";
import { isHtml, type Key } from "../http/fields.js";
import { originalUrl, pathOf } from "../http/request.js";
import { type CachePolicy, type Choice, choose, type Facts } from "./choose.js";
import {
  forbidsSharing,
  isNoCache,
  longestLifetime,
  restrict,
  withoutLifetime,
} from "./directives.js";
import { isEdgeHeader, removeFutureExpires, restrictEdge, restrictionIn } from "./fields.js";
import { contentTypeOf } from "./not-modified.js";
import type { PolicyRecord } from "./record.js";

const DAY_SECONDS = 86_400;

/** A file server's `maxAge: 0` sends the same header as its default, which a policy replaces. */
const PAGE_CACHED_FOR_LONG =
  'an HTML file from express.static or res.sendFile got a lifetime of over a day, so browsers will show the old page after a deploy. Its own maxAge: 0 cannot prevent that. Set "Cache-Control: no-cache" on it, or pass cacheControl: false to the file server if you mean this.';

export function applyPolicy(
  record: PolicyRecord,
  policy: CachePolicy,
  mountPoint?: MountPoint,
): void {
  const { exchange } = record;
  const { req, res, headers } = exchange;
  record.withdrawFromError();

  const pragma = headers.get("pragma");
  const type = contentTypeOf(record);
  const is304 = res.statusCode === 304;
  const isUnknown = is304 && type === undefined;
  const isPage = isHtml(type);
  // HTML that is sent in place of a missing script must not get the script's lifetime. Other
  // responses skip this check.
  const mayBePageWithLifetime = policy.hasLifetime === true && (isUnknown || isPage);
  const facts: Facts = {
    method: req.method,
    requestHasBody: requestBodyOf(exchange) === "some",
    asksForAsset:
      mayBePageWithLifetime && asksForAsset(req, policy.isImmutable ? mountPoint : undefined),
    status: is304 ? 200 : res.statusCode,
    type: isUnknown ? "unknown" : isPage ? "html" : "other",
    setBy: record.whoSetCacheControl(),
    handlerForbidsReuse:
      restricts(headers, "expires") || (pragma !== undefined && isNoCache(pragma)),
    handlerRestrictsEdge:
      policy.cdn !== undefined &&
      headers.namesWhere(isEdgeHeader).some((name) => restricts(headers, name)),
    later: record.applied,
  };
  const choice = choose(facts, policy);
  if (debugging && choice.gives !== "whole policy") {
    debug(req, "cacheControl", `${choice.gives}: ${choice.reason}`);
  }

  const replacesDefault = facts.setBy === "file server" && !policy.override;
  if (replacesDefault && isPage && longestLifetime(choice.cacheControl ?? "") > DAY_SECONDS) {
    record.warn(PAGE_CACHED_FOR_LONG);
  }

  if (policy.override) overrideEdgeHeaders(record, policy, choice);
  setCdnHeader(record, policy, choice);
  setCacheControl(record, policy, choice, facts.setBy);
  // A policy that has only `cdn` leaves `Cache-Control` to the mounts before it.
  if (policy.cacheControl || choice.cacheControl) record.noteChoice(choice);
}

function restricts(headers: Headers, name: Key): boolean {
  const value = headers.get(name);
  return value !== undefined && restrictionIn(name, value) !== undefined;
}

function setCacheControl(
  record: PolicyRecord,
  policy: CachePolicy,
  { gives, cacheControl, expires }: Choice,
  setBy: Facts["setBy"],
): void {
  if (cacheControl === undefined) return;
  const { headers } = record.exchange;
  // Only a lifetime or `public` replaces what is there. Otherwise its restrictions stay.
  const replaces = gives === "whole policy" && policy.cacheControl?.hasLifetimeOrPublic;
  const keepsOld = !replaces && (setBy === "handler" || setBy === "cacheControl");
  const old = keepsOld ? headers.get("cache-control") : undefined;
  if (replaces && policy.override) headers.remove("expires").remove("pragma");
  else if (setBy !== "nobody" || policy.override || forbidsSharing(cacheControl))
    removeFutureExpires(headers);
  record.set("Cache-Control", old ? restrict(withoutLifetime(old), cacheControl) : cacheControl);
  if (expires !== undefined) record.setExpires(expires);
}

function setCdnHeader(record: PolicyRecord, { override }: CachePolicy, { cdn }: Choice): void {
  if (cdn === undefined) return;
  const old = record.exchange.headers.get("cdn-cache-control");
  if (old !== undefined && !override) return;
  // By now, `override` has removed or restricted the handler's own.
  if (old === undefined || record.cdnIsOurs) record.set("CDN-Cache-Control", cdn);
  record.noteCdnHeader();
}

/** A policy that lets shared caches reuse the response removes them. Any other restricts them. */
function overrideEdgeHeaders(record: PolicyRecord, policy: CachePolicy, choice: Choice): void {
  const { headers } = record.exchange;
  const ours = choice.cdn ?? choice.cacheControl;
  if (ours === undefined) return;
  const allowsReuse =
    choice.gives === "whole policy" && (policy.cdn ?? policy.cacheControl)?.hasLifetimeOrPublic;
  for (const name of headers.namesWhere(isEdgeHeader)) {
    if (record.cdnIsOurs && name === "cdn-cache-control") continue;
    const restricted = restrictEdge(name, withoutLifetime(headers.get(name) as string), ours);
    headers.set(name, allowsReuse && !forbidsSharing(ours) ? undefined : restricted);
  }
}

// A single-page app answers every unknown path with its HTML, even the path of a missing script.

const EXTENSION =
  /\.(?:[cm]?js|css|map|json|wasm|webmanifest|png|jpe?g|gif|svg|webp|avif|ico|woff2?|[ot]tf|eot|mp[34]|webm|ogg|wav|pdf)$/i;
const ASSET = /^(?:script|style|image|font|audio|video|track|manifest|json|\w*work(?:er|let))$/;
const PAGE = /^(?:document|i?frame)$/;

/**
 * `immutablePath` is where an `immutable` policy is mounted. Everything under it is an asset, so a
 * request that nothing there answered is for a missing one.
 */
export function asksForAsset(req: IncomingMessage, immutablePath: MountPoint | undefined): boolean {
  if (immutablePath && hasLeft(req, immutablePath)) return true;
  const destination = String(req.headers["sec-fetch-dest"]);
  if (PAGE.test(destination)) return false;
  return ASSET.test(destination) || EXTENSION.test(pathOf(originalUrl(req)));
}
