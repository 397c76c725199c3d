// A response has one interception for each run of filters with no other wrapper between them. They
// are a list from the outermost, which is nearest the client, through `inner`.

import type { ServerResponse } from "node:http";
import { attachedTo } from "./attachment.js";
import { type Interception, sendersFor } from "./interception.js";
import type { Senders } from "./outlet.js";

/** The methods of the first interception on any response, of the second, and so on. */
const SENDERS: Senders[] = [];

export function sendersAt(level: number): Senders {
  SENDERS[level] ??= sendersFor((res) => {
    let found = attachedTo<{ outermost: Interception }>(res).outermost;
    for (let at = 0; at < level; at++) found = found.inner as Interception;
    return found;
  });
  return SENDERS[level];
}

/** Whether other middleware has wrapped `write`: before, between or after the interceptions. */
export function othersSeeBody(res: ServerResponse, outermost: Interception): boolean {
  let { write } = Object.getPrototypeOf(res);
  let at: Interception | undefined = outermost;
  for (let level = 0; at; at = at.inner) {
    if (!at.outlet.writesThrough(write)) return true;
    write = sendersAt(level++).write;
  }
  return res.write !== write;
}

/** Whether a stage of any interception is holding the end of the response. */
export function anyHoldsEnd(outermost: Interception): boolean {
  let at: Interception | undefined = outermost;
  while (at && !at.progress.holdsEnd) at = at.inner;
  return at !== undefined;
}
