import type { IncomingMessage, ServerResponse } from "node:http";

export type Next = (error?: unknown) => void;

/** What every factory returns. `Req` and `Res` let callbacks see a framework's own types. */
export type Middleware<
  Req extends IncomingMessage = IncomingMessage,
  Res extends ServerResponse = ServerResponse,
> = (req: Req, res: Res, next: Next) => void;
