// A 304 replaces the policy of a cached 200, so it must get the policy that the 200 would. That may
// depend on the content type, which a 304 does not have.

import type { CachePolicy } from "./choose.js";
import { isNoStore, PRIVATE_NO_CACHE } from "./directives.js";
import { LONG_AGO } from "./fields.js";
import type { PolicyRecord } from "./record.js";

/** The content type. For a 304 it is that of its 200, if that is known. */
export function contentTypeOf({ exchange, typeWatch }: PolicyRecord): string | undefined {
  const type = exchange.headers.get("content-type");
  return exchange.res.statusCode === 304 ? (type ?? typeWatch?.type) : type;
}

type CallFunction = () => CachePolicy | undefined;

/** Calls the user's function, and records the policy that it returns. */
export function policyFromFunction(
  record: PolicyRecord,
  call: CallFunction,
): CachePolicy | undefined {
  const policy = record.exchange.res.statusCode === 304 ? callAsFor200(record, call) : call();
  if (policy) record.notePolicy(policy);
  return policy;
}

/** The function sees a 304 with the status and the type of its 200. */
function callAsFor200(record: PolicyRecord, call: CallFunction): CachePolicy | undefined {
  const { res, headers } = record.exchange;
  const type = contentTypeOf(record);
  const lendsType = type !== undefined && !headers.has("content-type");
  if (lendsType) headers.set("Content-Type", type);
  const readsBefore = record.typeWatch?.reads;
  res.statusCode = 200;
  try {
    const policy = call();
    // The function read `Content-Type`, which this 304 does not have, so its result may be wrong.
    const mayBeWrong = type === undefined && record.typeWatch?.reads !== readsBefore;
    if (!mayBeWrong || isNoStore(policy?.cacheControl?.value ?? "")) return policy;
    const cacheControl = {
      value: PRIVATE_NO_CACHE,
      hasLifetimeOrPublic: false,
      restriction: PRIVATE_NO_CACHE,
    };
    return { cacheControl, expires: LONG_AGO, vary: policy?.vary ?? "", final: !!policy?.final };
  } finally {
    res.statusCode = 304;
    if (lendsType) headers.remove("content-type");
  }
}
