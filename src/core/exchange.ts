import type { IncomingMessage, ServerResponse } from "node:http";
import type { PolicyRecord } from "../cache-policy/record.js";
import { Headers } from "../headers/headers.js";
import { attachedTo } from "../host/attachment.js";
import { HostResponse } from "../host/response.js";
import { turnIntoFailure } from "./refusal.js";

export { Turn } from "../host/final-head.js";

/** One request and its response, as the filters see them. */
export class Exchange extends HostResponse {
  readonly headers: Headers = new Headers(this.res);
  /** It is there once a filter has had to do with the cache policy. See `policyOf`. */
  policy: PolicyRecord | undefined;

  // No filter imports another, so this is all else that filters know of a response. Each comment
  // starts with the field's only writer. Where a type is unknown, it is that writer's own.
  readonly shared = {
    /** `timing`: the clock, which the first one starts. */
    clock: undefined as unknown,
    /** `cookieAllowlist`: the rules of all its mounts. */
    cookieScreen: undefined as unknown,
    /** `cors`: what each one that the request has passed allows. */
    corsPermissions: undefined as unknown[] | undefined,
    /** The validating filters: what is known of the request's ETags. */
    tags: undefined as unknown,
    /** `ranges`: it is mounted, so a hit of the content cache can serve a range. */
    rangesMounted: false,
    /** `contentCache`: one has looked for an entry. */
    askedCache: false,
    /** `contentCache`: it has recorded the body, or supplied it. See `varyHeadersOn`. */
    passedCache: false,
  };

  turnIntoFailure(body = "Internal Server Error"): string {
    this.replaced = true;
    return turnIntoFailure(this, body);
  }
}

export function findExchange(res: ServerResponse): Exchange | undefined {
  return attachedTo(res);
}

/** The exchange of a response. The first filter to ask for it starts the interception. */
export function exchangeOf(req: IncomingMessage, res: ServerResponse): Exchange {
  const found = findExchange(res);
  if (!found) return new Exchange(req, res);
  found.req = req;
  return found;
}
