// A 304 replaces the policy of a cached 200, so it must get the policy that the 200 would. That may
// depend on the content type, which a 304 does not have.

import type { CachePolicy } from "../../cache-policy/choose.js";
import { isNoStore, PRIVATE_NO_CACHE } from "../../cache-policy/directives.js";
import { type Exchange, PerResponse } from "../../core/exchange.js";
import { watchHeaders } from "../../host/header-watch.js";
import { textOf } from "../../http/fields.js";
import { readPolicy } from "./options.js";

interface TypeWatch {
  /** The last `Content-Type` that the response had. */
  type: string | undefined;
  /** How often that header has been read. */
  reads: number;
}

const typeWatches = new PerResponse<TypeWatch>();

/** Express and its file server take the type off their own 304s. This notes it before they do. */
export function watchContentType(exchange: Exchange): void {
  const { res } = exchange;
  if (typeWatches.get(exchange)) return;
  const watch = typeWatches.set(exchange, { type: undefined, reads: 0 });
  let isOfThe200 = true;
  watchHeaders(res, (name, access) => {
    if (name !== "content-type") return;
    // `res.status(304).send("")` fills in a type that says nothing about the 200.
    if (access === "set" && res.statusCode === 304 && !res.hasHeader(name)) isOfThe200 = false;
    if (isOfThe200) watch.type = textOf(res.getHeader(name)) ?? watch.type;
    if (access === "read") watch.reads++;
  });
}

/** The content type. For a 304 it is that of its 200, if that is known. */
export function contentTypeOf(exchange: Exchange): string | undefined {
  const type = exchange.headers.read("content-type");
  return exchange.res.statusCode === 304 ? (type ?? typeWatches.get(exchange)?.type) : type;
}

/** Calls the user's function while the 304 has the status and the type of its 200. */
export function askAboutThe200(
  exchange: Exchange,
  ask: (exchange: Exchange) => CachePolicy | undefined,
): CachePolicy | undefined {
  const { res, headers } = exchange;
  const type = contentTypeOf(exchange);
  const lendsType = type !== undefined && !headers.holds("content-type");
  if (lendsType) headers.set("Content-Type", type);
  const watch = typeWatches.get(exchange);
  const readsBefore = watch?.reads;
  res.statusCode = 200;
  try {
    const policy = ask(exchange);
    // The function read `Content-Type`, which this 304 does not have, so its result may be wrong.
    const mayBeWrong = type === undefined && watch?.reads !== readsBefore;
    if (!mayBeWrong || isNoStore(policy?.cacheControl?.value ?? "")) return policy;
    return { ...readPolicy(PRIVATE_NO_CACHE), vary: policy?.vary ?? "", final: !!policy?.final };
  } finally {
    res.statusCode = 304;
    if (lendsType) headers.remove("content-type");
  }
}
