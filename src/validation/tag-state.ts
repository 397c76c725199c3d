// What the validating filters know about the ETags of one request and its response.

import type { IncomingHttpHeaders } from "node:http";
import type { Exchange } from "../core/exchange.js";

declare module "../core/exchange.js" {
  interface Shared {
    /** Read it with `tagsOf`. */
    tags?: Tags;
  }
}

export const TAG_LISTS = ["if-match", "if-none-match"] as const;
export type TagList = (typeof TAG_LISTS)[number];

export class Tags {
  /** The client's own text, for each list of tags that the app is shown in another form. */
  sent: Partial<Record<TagList, string>> | undefined;
  /** The tag that `validators` returned. */
  known: string | undefined;
  /** A tag that the app gave to the content before any compression. */
  beforeCoding: string | undefined;
  weakIfMatch = false;
  /** `prepareRequest` has run. */
  isRequestPrepared = false;
}

export function tagsOf({ shared }: Exchange): Tags {
  shared.tags ??= new Tags();
  return shared.tags;
}

/** The request's headers, with the preconditions as the client sent them. */
export function headersAsSent(exchange: Exchange): IncomingHttpHeaders {
  const { headers } = exchange.req;
  let result = headers;
  for (const name of TAG_LISTS) {
    const sent = tagsOf(exchange).sent?.[name];
    if (sent !== undefined && name in headers) result = { ...result, [name]: sent };
  }
  return result;
}
