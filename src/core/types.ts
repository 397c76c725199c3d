import type { IncomingMessage, ServerResponse } from "node:http";

export type Next = (error?: unknown) => void;

/** What every factory returns. `Req` and `Res` let callbacks see a framework's own types. */
export type Middleware<
  Req extends IncomingMessage = IncomingMessage,
  Res extends ServerResponse = ServerResponse,
> = (req: Req, res: Res, next: Next) => void;

/** A piece of a body. A string is UTF-8. */
export type Chunk = string | Uint8Array;

export type WriteCallback = (error?: Error | null) => void;
