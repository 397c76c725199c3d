import type { ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { streamOf } from "./node-internals.js";

const pipelined = new WeakMap<Socket, Set<() => void>>();

/** Whether the response is over, or its client has left. */
export function isClosed(res: ServerResponse): boolean {
  return streamOf(res)?.destroyed ?? (res.destroyed || res.req.socket?.destroyed === true);
}

/** Whether a closed response fell short of its end. */
export function wasAborted(res: ServerResponse): boolean {
  const stream = streamOf(res);
  if (stream) return stream.aborted || !stream.sentHeaders || Boolean(stream.rstCode);
  return (
    !res.writableFinished || Boolean(res.socket?.destroyed) || Boolean(res.req.socket?.errored)
  );
}

/** Calls `listener` exactly once, when the response has ended or its client has left. */
export function watchClose(res: ServerResponse, listener: () => void): void {
  // An HTTP/2 response to HEAD emits nothing until `end`, so its stream is watched instead.
  const stream = streamOf(res);
  if (isClosed(res)) process.nextTick(listener);
  else if (stream) stream.on("close", listener);
  else if (res.socket || !res.req.socket) res.on("close", listener);
  else onQueuedClose(res, res.req.socket, listener);
}

/** A pipelined response is not told when the connection closes before its turn. */
function onQueuedClose(res: ServerResponse, socket: Socket, listener: () => void): void {
  const waiting = pipelined.get(socket) ?? new Set();
  if (!pipelined.has(socket)) {
    pipelined.set(socket, waiting);
    socket.once("close", () => {
      for (const close of waiting) close();
    });
  }
  const close = (): void => {
    if (waiting.delete(close)) listener();
  };
  waiting.add(close);
  res.on("close", close);
}
