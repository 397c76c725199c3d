// The errors that filters send.

import { forbidStoring, keepOnlyRestrictions } from "../cache-policy/fields.js";
import { Headers } from "../headers/headers.js";
import { findExchange } from "../host/attachment.js";
import { clearFields } from "../host/header-fields.js";
import { RESOURCE_FIELDS } from "../http/fields.js";
import type { Exchange } from "./exchange.js";

type Pair = Pick<Exchange, "req" | "res">;

/** What survives a failed callback: CORS, so that the 500 can be read, and security headers. */
const SAFE_ON_FAILURE =
  /^(?:vary|access-control-.*|cross-origin-.*|strict-transport-security|content-security-policy|referrer-policy|x-frame-options)$/;

/** Sets the status and headers of a plain-text error, and returns the body to go with them. */
export function turnIntoRefusal({ req, res }: Pair, status: number, reason: string): string {
  const headers = new Headers(res);
  for (const name of RESOURCE_FIELDS) headers.remove(name);
  keepOnlyRestrictions(headers);
  findExchange(res)?.policy?.noteLeftoverPolicy();
  res.statusCode = status;
  headers
    .set("Content-Type", "text/plain; charset=utf-8")
    .set("Content-Length", Buffer.byteLength(reason))
    .set("X-Content-Type-Options", "nosniff");
  return req.method === "HEAD" ? "" : reason;
}

/** Sends a plain-text error instead of running the handler. */
export function refuse(pair: Pair, status: number, reason: string): void {
  if (!pair.res.headersSent) pair.res.end(turnIntoRefusal(pair, status, reason));
}

/** Sets the status and headers of a 500 that has nothing of the handler's, and returns its body. */
export function turnIntoFailure(pair: Pair, reason: string): string {
  clearFields(pair.res, (name) => SAFE_ON_FAILURE.test(name));
  forbidStoring(new Headers(pair.res));
  return turnIntoRefusal(pair, 500, reason);
}
