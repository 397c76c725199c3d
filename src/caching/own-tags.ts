// The app's own spelling of its tags. We quote a bare tag such as v1, and add a suffix to the tag
// of a compressed body. Neither can always be undone from the text alone: the app may have sent
// "v1" or "v1-gzip" itself. So each app remembers the resources whose tag was bare, or had a suffix
// already.

import type { IncomingMessage } from "node:http";
import { appOf } from "../host/express.js";
import { entityTag, hasSuffix } from "../http/entity-tags.js";
import { authorityOf, isRead, originalUrl } from "../http/target.js";

const MAX_RESOURCES = 1000;
const tagsByApp = new WeakMap<object, Map<string, string>>();

/** Notes a tag as the app wrote it. */
export function noteOwnTag(req: IncomingMessage, written: string): void {
  const app = appOf(req);
  const tags = tagsByApp.get(app as object);
  // The response to a write may only have Express's hash of its body, which says nothing.
  if (isRead(req.method)) tags?.delete(resourceOf(req));
  if (!app || !(hasSuffix(written) || isBare(written))) return;
  const kept = tags && tags.size < MAX_RESOURCES ? tags : new Map<string, string>();
  tagsByApp.set(app, kept.set(resourceOf(req), written));
}

/** The last tag that the app wrote for this resource, if that was bare or had a suffix. */
export function ownTagOf(req: IncomingMessage): string | undefined {
  return tagsByApp.get(appOf(req) as object)?.get(resourceOf(req));
}

export function isBare(written: string): boolean {
  return entityTag(written) !== written;
}

function resourceOf(req: IncomingMessage): string {
  return `${authorityOf(req)} ${originalUrl(req)}`;
}
