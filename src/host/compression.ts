// What we know of the `compression` middleware.

import type { ServerResponse } from "node:http";

/** Whether `compression` has been mounted so far. It is known by the `flush` that it adds. */
export function hasCompression(res: ServerResponse): boolean {
  return "flush" in res;
}

export function flushCompression(res: ServerResponse): void {
  (res as { flush?: () => void }).flush?.();
}

/** Harmless if it were sent, yet not the `identity` that `compression` compares with. */
const ENCODED_ALREADY = "Identity";

/** Marks a body as encoded already. `compression` then adds its `Vary`, and no more. */
export function forbidCompression(res: ServerResponse): void {
  if ((res.getHeader("content-encoding") ?? "identity") !== "identity") return;
  res.setHeader("Content-Encoding", ENCODED_ALREADY);
}

export function allowCompression(res: ServerResponse): void {
  if (res.getHeader("content-encoding") === ENCODED_ALREADY) res.removeHeader("content-encoding");
}
