// Wrappers around the header methods of `res`: putting ours on, and taking others' off.

import type { ServerResponse } from "node:http";
import type { Exchange } from "../core/exchange.js";
import { wrapMethods } from "./members.js";

type Access = "read" | "set" | "append" | "remove";

const ACCESSES: Record<string, Access> = {
  getHeader: "read",
  hasHeader: "read",
  setHeader: "set",
  removeHeader: "remove",
  appendHeader: "append",
};

/**
 * Tells `listener` of each use of a header, before it happens. The returned function stops that.
 */
export function watchHeaders(
  res: ServerResponse,
  listener: (name: string, access: Access) => unknown,
): () => void {
  let watching = true;
  // The host's `appendHeader` may call `setHeader`, and the listener may use headers itself.
  let inside = false;
  wrapMethods(res, Object.keys(ACCESSES), (original, method) => (...args) => {
    if (!watching || inside) return original(...args);
    inside = true;
    try {
      listener(String(args[0]).toLowerCase(), ACCESSES[method] as Access);
      return original(...args);
    } finally {
      inside = false;
    }
  });
  return () => {
    watching = false;
  };
}

/**
 * Takes other middleware's wrappers off the header methods, until the returned function is called.
 * The final rules run without them: Next.js, for one, puts its own cookies back into every
 * `Set-Cookie` that is set. It returns `undefined` if there are no wrappers.
 */
export function liftHeaderWrappers({ res, host }: Exchange): (() => void) | undefined {
  const { setHeader, getHeader, removeHeader } = res;
  const plain = host.plainMethods(res);
  const hasOwnSetters = setHeader !== plain.setHeader || removeHeader !== plain.removeHeader;
  if (!hasOwnSetters && getHeader === plain.getHeader) return undefined;
  res.setHeader = plain.setHeader;
  res.getHeader = plain.getHeader;
  res.removeHeader = plain.removeHeader;
  return () => void Object.assign(res, { setHeader, getHeader, removeHeader });
}
