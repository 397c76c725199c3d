// The host is whatever made `req` and `res`. This class is Node's own HTTP/1 server. Each other
// kind has a file in hosts/, which overrides what is different there.

import { type IncomingMessage, ServerResponse } from "node:http";
import type { ServerHttp2Stream } from "node:http2";
import type { Socket } from "node:net";
import { types } from "node:util";
import type { Exchange } from "../core/exchange.js";
import { show } from "../diagnostics/show.js";
import { coded } from "./errors.js";
import { prepareForProperties } from "./express.js";
import { type FinalHead, Http1FinalHead, IS_BUN } from "./final-head.js";
import type { Members } from "./members.js";
import type { Chunk } from "./types.js";

/** The server that manages this request. There is none on Lambda, or after an upgrade. */
export function serverOf(req: IncomingMessage): object | undefined {
  if ((req as unknown as Members).upgrade) return undefined;
  return (req.socket as { server?: object } | undefined)?.server;
}

/** `empty` is a declared length of 0. On HTTP/2 a request need not declare its body at all. */
export function requestBodyOf({ req: { headers }, stream }: Exchange): "none" | "empty" | "some" {
  const length = headers["content-length"];
  if (length !== undefined) return Number(length) === 0 ? "empty" : "some";
  const isStreamed =
    headers["transfer-encoding"] !== undefined || stream?.endAfterHeaders === false;
  return isStreamed ? "some" : "none";
}

export class Host {
  /** Its `req` and `res` are plain objects, and not streams. */
  readonly isStub: boolean = false;
  readonly hasStatusMessage: boolean = true;
  /** It has a connection of its own, which an error handler may destroy. */
  readonly hasConnection: boolean = true;

  streamOf(_res: ServerResponse): ServerHttp2Stream | undefined {
    return undefined;
  }

  prepare({ req, res }: Exchange): void {
    prepareForProperties(req, res);
  }

  watchFinalHead(exchange: Exchange): FinalHead {
    return new Http1FinalHead(exchange, serverOf(exchange.req));
  }

  /** The status in the first argument of `writeHead`. It throws where the host would. */
  readStatus(code: number): number {
    if ((code | 0) >= 100 && (code | 0) <= 999) return code | 0;
    const error = new RangeError(`Invalid status code: ${show(code)}`);
    throw coded(error, "ERR_HTTP_INVALID_STATUS_CODE");
  }

  /**
   * A body chunk that is no string or `Uint8Array`, if the host accepts it. Bun takes
   * more than Node.
   */
  readOddChunk(data: unknown): Chunk | undefined {
    if (!IS_BUN) return undefined;
    return data === undefined || data === null ? "" : bytesOf(data);
  }

  /** The object that has the header methods as they are without any wrapper. */
  plainMethods(_res: ServerResponse): ServerResponse {
    return ServerResponse.prototype;
  }

  /** Whether headers that came with `end` may be left for the host's own `end` to write. */
  endWritesHead(_isEmptyReplacement: boolean): boolean {
    return true;
  }

  /**
   * While a filter delays the headers, `headersSent` is true and `setHeader` throws, as they would
   * after `writeHead`. This starts and stops that.
   */
  setHeadersSent({ res }: Exchange, sent: boolean): void {
    // `_header` is the headers as text. If anything goes around us and sends it, it is an empty
    // 500.
    (res as unknown as Members)._header = sent
      ? "HTTP/1.1 500 Internal Server Error\r\n\r\n"
      : null;
  }

  /** Whether the response is over, or its client has left. */
  isClosed({ req, res }: Exchange): boolean {
    return res.destroyed === true || req.socket?.destroyed === true;
  }

  /** Whether the connection is no longer writable. */
  isSpent(_exchange: Exchange, socket: Socket | undefined): boolean {
    return !socket?.writable;
  }

  /** Whether a closed response was incomplete. `ended` is whether we called `end`. */
  wasAborted({ req, res }: Exchange, _ended: boolean): boolean {
    return !res.writableFinished || Boolean(res.socket?.destroyed) || Boolean(req.socket?.errored);
  }

  /**
   * Calls `listener` on `res`, at least once, when the response has ended or its client has left.
   */
  watchClose({ req, res }: Exchange, listener: (this: ServerResponse) => void): void {
    res.on("close", listener);
    if (!res.socket && req.socket) watchQueued(res, req.socket, listener.bind(res));
  }

  /**
   * Calls `onOver`, perhaps more than once, when a filter's response is over or its client has left.
   * It must come before the handler's own listeners, which take `finish`, or a `close` after our
   * `end`, for success.
   */
  watchOwnResponse(exchange: Exchange, onOver: () => void): void {
    exchange.res.prependOnceListener?.("finish", onOver);
    exchange.onClose(onOver);
  }

  /**
   * Calls `onLeft` if the client leaves before it has sent all of its body. Node tells the reader
   * of `req` only while the response is open, and a filter may end the response sooner.
   */
  watchUpload(exchange: Exchange, onLeft: () => void): void {
    const { req } = exchange;
    const { socket } = req;
    if (req.complete || requestBodyOf(exchange) !== "some") return;
    const onClose = (): void => void (req.complete || onLeft());
    socket?.once("close", onClose);
    req.once("close", () => socket?.off("close", onClose));
  }

  /**
   * Destroys the connection, so that the client cannot mistake a partial response for a whole one.
   */
  breakConnection({ req, res }: Exchange, _error: Error): void {
    // An HTTP/1.0 client takes an orderly close for the end of the body, so its connection is
    // reset. That throws on anything but plain TCP, such as TLS, where closing is the best
    // that we can do.
    if (req.httpVersion === "1.0") {
      try {
        res.socket?.resetAndDestroy();
      } catch {}
    }
    res.destroy?.();
  }

  /**
   * Keeps the client's address for the log. A closed socket has it only if it was read earlier.
   */
  keepAddress({ req }: Exchange): void {
    void req.socket?.remoteAddress;
  }
}

export function bytesOf(data: unknown): Buffer | undefined {
  if (ArrayBuffer.isView(data)) return Buffer.from(data.buffer, data.byteOffset, data.byteLength);
  return types.isAnyArrayBuffer(data) ? Buffer.from(data) : undefined;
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
