import type { IncomingMessage } from "node:http";
import { escapeControls } from "./show.js";

/** What messages say of a request. A mock may have none of it. */
export type Named = Partial<Pick<IncomingMessage, "method" | "url">> & { originalUrl?: string };

const HIDE = Symbol("http-filters hide");

type Hiding = { [HIDE]?: (path: string) => string };

/** Has every message about this request put its path through `hide`, which takes secrets out. */
export function hideInMessages(req: Named, hide: (path: string) => string): void {
  (req as Hiding)[HIDE] = hide;
}

/** The method and the path, for a warning or the debug log. */
export function nameOf(req: Named): string {
  // Both the query and the `user:password@` of an absolute URL may hold credentials.
  const path = String(req.originalUrl ?? req.url).replace(/[?#].*|(?<=\/\/)[^/?#]*@/gs, "");
  return escapeControls(`${req.method} ${(req as Hiding)[HIDE]?.(path) ?? path}`);
}
