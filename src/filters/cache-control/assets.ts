// A single-page app answers every unknown path with its HTML, even the path of a missing script.

import type { IncomingMessage } from "node:http";
import type { Exchange } from "../../core/exchange.js";
import { hasLeft, type MountPath } from "../../host/express-mounts.js";
import { isHtml } from "../../http/fields.js";
import { originalUrl, pathOf } from "../../http/target.js";
import type { Policy } from "./policy.js";

const EXTENSION =
  /\.(?:[cm]?js|css|map|json|wasm|webmanifest|png|jpe?g|gif|svg|webp|avif|ico|woff2?|[ot]tf|eot|mp[34]|webm|ogg|wav|pdf)$/i;
const DESTINATION =
  /^(?:script|style|image|font|audio|video|track|manifest|json|\w*work(?:er|let))$/;

export function asksForAsset(req: IncomingMessage): boolean {
  const destination = String(req.headers["sec-fetch-dest"]);
  return EXTENSION.test(pathOf(originalUrl(req))) || DESTINATION.test(destination);
}

export function isPageForAsset(
  { req, res, headers }: Exchange,
  { mountPath, typeUnknown }: { mountPath: MountPath | undefined; typeUnknown?: boolean },
  { isImmutable }: Policy,
): boolean {
  // The HTML of a redirect is only a note for people, and is never taken for the asset.
  if (res.statusCode >= 300 || !(typeUnknown || isHtml(headers.read("content-type")))) return false;
  // All under the path of an `immutable` policy is an asset. If nothing there answered, it is
  // missing.
  return asksForAsset(req) || (isImmutable && mountPath !== undefined && hasLeft(req, mountPath));
}
