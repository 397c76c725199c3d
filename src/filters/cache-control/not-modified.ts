// A 304 replaces the policy of a stored 200, so it must get the policy that the 200 would.

import { keepCompressionVary } from "../../caching/vary.js";
import { type Exchange, PerResponse } from "../../core/exchange.js";
import { watchHeaders } from "../../host/header-watch.js";
import { ALWAYS_ASK } from "../../http/cache-directives.js";
import { textOf } from "../../http/fields.js";
import { applyPolicy, type Visit } from "./apply.js";
import { type Policy, readPolicy } from "./policy.js";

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
  const watch = typeWatches.set(exchange, { type: undefined, reads: 0 });
  watchHeaders(res, (name, access) => {
    if (name !== "content-type") return;
    watch.type = textOf(res.getHeader(name)) ?? watch.type;
    if (access === "read") watch.reads++;
  });
}

/** Chooses and applies the policy while the response has the status and the type of its 200. */
export function applyPolicyTo304(
  exchange: Exchange,
  visit: Visit,
  choose: (exchange: Exchange) => Policy | undefined,
): void {
  const { res, headers } = exchange;
  const watch = typeWatches.get(exchange);
  const typeIsMissing = !headers.has("content-type");
  if (typeIsMissing && watch?.type) headers.set("Content-Type", watch.type);
  visit.typeUnknown = typeIsMissing && !watch?.type;
  res.statusCode = 200;
  try {
    const readsBefore = watch?.reads;
    const policy = choose(exchange);
    // An early 304 never had a type. A function that asked for it has chosen in the dark.
    const isGuess = watch?.reads !== readsBefore && watch?.type === undefined;
    const safe = isGuess && !policy?.header.values.noStore;
    const vary = policy?.vary ?? "";
    applyPolicy(exchange, visit, safe ? { ...readPolicy(ALWAYS_ASK), vary } : policy);
  } finally {
    res.statusCode = 304;
    visit.typeUnknown = false;
    if (typeIsMissing) headers.remove("content-type");
  }
  if (headers.has("vary")) keepCompressionVary(exchange);
}
