// A single-page app answers every unknown path with its HTML, even the path of a missing script.

import type { IncomingMessage } from "node:http";
import type { Exchange } from "../../core/exchange.js";
import { originalUrl, pathOf } from "../../http/target.js";

const EXTENSION =
  /\.(?:[cm]?js|css|map|json|wasm|webmanifest|png|jpe?g|gif|svg|webp|avif|ico|woff2?|[ot]tf|eot|mp[34]|webm|ogg|wav|pdf)$/i;
const DESTINATION =
  /^(?:script|style|image|font|audio|video|track|manifest|json|\w*work(?:er|let))$/;

export function asksForAsset(req: IncomingMessage): boolean {
  const destination = String(req.headers["sec-fetch-dest"]);
  return EXTENSION.test(pathOf(originalUrl(req))) || DESTINATION.test(destination);
}

export function isPageForAsset({ req, res, headers }: Exchange): boolean {
  const isHtml = /^\s*text\/html/i.test(headers.read("content-type") ?? "");
  // The HTML of a redirect is only a note for people, and is never taken for the asset.
  return isHtml && res.statusCode < 300 && asksForAsset(req);
}
