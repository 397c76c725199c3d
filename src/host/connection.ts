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

/**
 * The server that manages this request. There is none on Lambda, or once a connection is upgraded.
 */
export function serverOf(req: IncomingMessage): object | undefined {
  if ((req as unknown as Members).upgrade) return undefined;
  return (req.socket as { server?: object } | undefined)?.server;
}

export function kindOf(req: IncomingMessage, res: ServerResponse): HostKind {
  if (res instanceof OutgoingMessage) return serverOf(req) ? "http1" : "detached";
  return streamOf(res) ? "http2" : "stub";
}

/** Whether the request has a body, or may have: on HTTP/2 it need not say so in a header. */
export function hasRequestBody({ req: { headers }, stream }: Transport): boolean {
  const length = headers["content-length"];
  if (length !== undefined) return Number(length) !== 0;
  return headers["transfer-encoding"] !== undefined || stream?.endAfterHeaders === false;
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
    // After `finish`, it is the server that emits `close`. Without a server, `finish` is all there
    // is.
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
  // An HTTP/1.0 client takes an orderly close for the end of the body, so its connection is reset.
  // That throws on anything but plain TCP, such as TLS, where closing is the best that we can do.
  if (req.httpVersion === "1.0") {
    try {
      res.socket?.resetAndDestroy();
    } catch {}
  }
  const error = new Error("The response was cut short", { cause });
  // Without an error, HTTP/2 would close the stream with NO_ERROR.
  res.destroy?.(stream && error);
  // A Lambda adapter has no connection to lose, and would wait for ever without these events.
  if (kind === "detached" && res.listenerCount("error") > 0) res.emit("error", error);
  if (kind === "detached") res.emit("close");
}

/**
 * Keeps the client's address readable for the log. A closed socket knows it only if it was asked
 * before.
 */
export function keepAddress({ req, stream }: Transport): void {
  const remoteAddress = req.socket?.remoteAddress;
  // On HTTP/2, `req.socket` is a proxy that reads from the stream once the session is gone.
  if (stream) Object.assign(stream, { remoteAddress });
}
