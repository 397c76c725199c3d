// A single-page app answers every unknown path with its HTML, even that of a missing script.

import type { IncomingMessage } from "node:http";
import type { Exchange } from "../../core/exchange.js";
import { watchHeaders } from "../../host/header-store.js";
import { textOf } from "../../http/fields.js";
import { originalUrl, pathOf } from "../../http/target.js";

const EXTENSION =
  /\.(?:[cm]?js|css|map|json|wasm|webmanifest|png|jpe?g|gif|svg|webp|avif|ico|woff2?|[ot]tf|eot|mp[34]|webm|ogg|wav|pdf)$/i;
const DESTINATION =
  /^(?:script|style|image|font|audio|video|track|manifest|json|\w*work(?:er|let))$/;

function asksForAsset(req: IncomingMessage): boolean {
  const destination = String(req.headers["sec-fetch-dest"]);
  return EXTENSION.test(pathOf(originalUrl(req))) || DESTINATION.test(destination);
}

/** A file server takes the type off its own 304, which must still be judged as its 200 was. */
export function rememberType(exchange: Exchange): void {
  const { req, res } = exchange;
  if (exchange.recall(rememberType) || !asksForAsset(req)) return;
  const seen = exchange.note<{ type?: string | undefined }>(rememberType, {});
  watchHeaders(res, (name) => {
    if (name === "content-type") seen.type = textOf(res.getHeader(name)) ?? seen.type;
  });
}

export function isPageForAsset(exchange: Exchange): boolean {
  const type =
    exchange.headers.read("content-type") ?? exchange.recall<{ type?: string }>(rememberType)?.type;
  // A redirect's HTML is only a note for people.
  const redirects = exchange.res.statusCode >= 300 && exchange.res.statusCode !== 304;
  return !redirects && /^\s*text\/html/i.test(type ?? "") && asksForAsset(exchange.req);
}
