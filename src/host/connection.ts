// What carries a response, and how each kind shows that it is over.

import { type IncomingMessage, OutgoingMessage, type ServerResponse } from "node:http";
import type { ServerHttp2Stream } from "node:http2";
import type { Socket } from "node:net";
import type { HostKind, Members, Transport } from "./types.js";

/** The stream under a response of the HTTP/2 compatibility API. */
export function streamOf(res: ServerResponse): ServerHttp2Stream | undefined {
  const { stream } = res as { stream?: ServerHttp2Stream };
  return typeof stream?.respond === "function" ? stream : undefined;
}

/** The server that is managing this exchange. It lets go of a connection that is upgraded. */
export function serverOf(req: IncomingMessage): object | undefined {
  if ((req as unknown as Members).upgrade) return undefined;
  return (req.socket as { server?: object } | undefined)?.server;
}

export function kindOf(req: IncomingMessage, res: ServerResponse): HostKind {
  if (res instanceof OutgoingMessage) return serverOf(req) ? "http1" : "detached";
  return streamOf(res) ? "http2" : "stub";
}

/** Whether the response is over, or its client has left. */
export function isClosed({ req, res, kind, stream }: Transport): boolean {
  if (stream) return stream.destroyed || stream.aborted;
  return res.destroyed === true || (kind === "http1" && req.socket?.destroyed === true);
}

/** Whether a server's response that is over fell short of its end. */
export function wasAborted({ req, res, stream }: Transport): boolean {
  if (stream) return stream.aborted || !stream.sentHeaders || Boolean(stream.rstCode);
  return !res.writableFinished || Boolean(res.socket?.destroyed) || Boolean(req.socket?.errored);
}

/** Calls `listener` on `res`, at least once, when the response has ended or its client has left. */
export function watchClose(transport: Transport, listener: (this: ServerResponse) => void): void {
  const { req, res, kind, stream } = transport;
  if (isClosed(transport)) {
    process.nextTick(listener.bind(res));
  } else if (stream) {
    // An HTTP/2 response to HEAD emits nothing until `end`, so its stream is watched instead.
    stream.on("close", listener.bind(res));
  } else {
    res.on?.("close", listener);
    // It is the server that emits `close` after `finish`.
    if (kind !== "http1") res.on?.("finish", listener);
    else if (!res.socket && req.socket) watchQueued(res, req.socket, listener.bind(res));
  }
}

const pipelined = new WeakMap<Socket, Set<() => void>>();

/** A pipelined response is not told when the connection closes before its turn. */
function watchQueued(res: ServerResponse, socket: Socket, listener: () => void): void {
  const waiting = pipelined.get(socket) ?? new Set();
  if (!pipelined.has(socket)) {
    pipelined.set(socket, waiting);
    socket.once("close", () => {
      for (const close of waiting) close();
    });
  }
  waiting.add(listener);
  res.on("close", () => waiting.delete(listener));
}

/** Breaks the connection, so that the client cannot take what it has for a whole response. */
export function breakConnection({ req, res, kind, stream }: Transport, cause: unknown): void {
  // To an HTTP/1.0 client an orderly close is the end of the body. Only plain TCP can be reset.
  if (req.httpVersion === "1.0") {
    try {
      res.socket?.resetAndDestroy();
    } catch {}
  }
  const error = new Error("The response was cut short", { cause });
  // Without an error, HTTP/2 would close the stream with NO_ERROR.
  res.destroy?.(stream && error);
  // An adapter has no connection to lose, and would wait for ever.
  if (kind === "detached" && res.listenerCount("error") > 0) res.emit("error", error);
  if (kind === "detached") res.emit("close");
}

/** A socket that has closed no longer knows its peer, unless it was asked before. */
export function keepAddress({ req, stream }: Transport): void {
  const remoteAddress = req.socket?.remoteAddress;
  // `req.socket` reads from the stream once that has lost its session.
  if (stream) Object.assign(stream, { remoteAddress });
}
