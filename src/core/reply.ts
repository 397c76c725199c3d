import type { ServerResponse } from "node:http";
import { isNoStore } from "../http/cache-directives.js";
import { RESOURCE_FIELDS } from "../http/fields.js";
import { clearFields } from "./fields.js";
import { responseHeaders } from "./headers.js";

/** What survives a failed callback: CORS, so that the 500 can be read, and security headers. */
const SAFE_ON_FAILURE =
  /^(?:vary|access-control-.*|cross-origin-.*|strict-transport-security|content-security-policy|referrer-policy|x-frame-options)$/;

/** Turns the head into that of a plain-text refusal, and returns the body to go with it. */
export function refusal(res: ServerResponse, status: number, reason: string): string {
  const headers = responseHeaders(res);
  for (const name of RESOURCE_FIELDS) headers.remove(name);
  if (!isNoStore(headers.get("cache-control"))) headers.remove("cache-control").remove("expires");
  res.statusCode = status;
  headers
    .set("Content-Type", "text/plain; charset=utf-8")
    .set("Content-Length", Buffer.byteLength(reason))
    .set("X-Content-Type-Options", "nosniff");
  return res.req.method === "HEAD" ? "" : reason;
}

/** Answers in place of the handler. */
export function refuse(res: ServerResponse, status: number, reason: string): void {
  if (!res.headersSent) res.end(refusal(res, status, reason));
}

/** Turns the head into a 500 that holds nothing of the handler's, and returns its body. */
export function failure(res: ServerResponse, reason = "Internal Server Error"): string {
  clearFields(res, (name) => SAFE_ON_FAILURE.test(name));
  res.setHeader("Cache-Control", "no-store");
  return refusal(res, 500, reason);
}
