// A single-page app answers every unknown path with its HTML, even the path of a missing script.

import type { IncomingMessage } from "node:http";
import { hasLeft, type MountPath } from "../host/express.js";
import { originalUrl, pathOf } from "../http/request.js";

const EXTENSION =
  /\.(?:[cm]?js|css|map|json|wasm|webmanifest|png|jpe?g|gif|svg|webp|avif|ico|woff2?|[ot]tf|eot|mp[34]|webm|ogg|wav|pdf)$/i;
const ASSET = /^(?:script|style|image|font|audio|video|track|manifest|json|\w*work(?:er|let))$/;
const PAGE = /^(?:document|i?frame)$/;

/**
 * `immutablePath` is where an `immutable` policy is mounted. Everything under it is an asset, so a
 * request that nothing there answered is for a missing one.
 */
export function asksForAsset(req: IncomingMessage, immutablePath: MountPath | undefined): boolean {
  if (immutablePath && hasLeft(req, immutablePath)) return true;
  const destination = String(req.headers["sec-fetch-dest"]);
  if (PAGE.test(destination)) return false;
  return ASSET.test(destination) || EXTENSION.test(pathOf(originalUrl(req)));
}
