// Node's HTTP/2 compatibility API.

import type { ServerResponse } from "node:http";
import type { ServerHttp2Stream } from "node:http2";
import type { Exchange } from "../../core/exchange.js";
import type { FinalHead } from "../final-head.js";
import { streamOf } from "../header-fields.js";
import { Host } from "../host.js";

type Http2 = Exchange & { readonly stream: ServerHttp2Stream };

export class Http2Host extends Host {
  /** Node warns anyone who reads or sets one. */
  override readonly hasStatusMessage = false;

  override streamOf(res: ServerResponse): ServerHttp2Stream | undefined {
    return streamOf(res);
  }

  override prepare(): void {}

  override plainMethods(res: ServerResponse): ServerResponse {
    return Object.getPrototypeOf(res);
  }

  /** If the headers throw within an empty `end`, Node does not let an error handler send others. */
  override endWritesHead(isEmptyReplacement: boolean): boolean {
    return !isEmptyReplacement;
  }

  override setHeadersSent({ stream }: Http2, sent: boolean): void {
    if (sent) Object.defineProperty(stream, "headersSent", { value: true, configurable: true });
    else Reflect.deleteProperty(stream, "headersSent");
  }

  override isClosed({ stream }: Http2): boolean {
    return stream.destroyed || stream.aborted;
  }

  override isSpent({ stream }: Http2): boolean {
    return stream.closed || stream.session?.destroyed !== false;
  }

  override wasAborted({ stream }: Http2): boolean {
    return stream.aborted || !stream.sentHeaders || Boolean(stream.rstCode);
  }

  /** A response to HEAD emits nothing until `end`, so its stream is watched instead. */
  override watchClose({ res, stream }: Http2, listener: (this: ServerResponse) => void): void {
    stream.on("close", listener.bind(res));
  }

  /** `res` does not finish until the upload has been read, which may be never. */
  override watchOwnResponse(exchange: Http2, onOver: () => void): void {
    super.watchOwnResponse(exchange, onOver);
    exchange.stream.once("finish", onOver);
  }

  /** The stream outlives the response, and tells the reader itself. */
  override watchUpload(): void {}

  /** Without an error, the stream would close with NO_ERROR. */
  override breakConnection({ res }: Http2, error: Error): void {
    res.destroy(error);
  }

  /** `req.socket` is a proxy that reads from the stream once the session is gone. */
  override keepAddress({ req, stream }: Http2): void {
    Object.assign(stream, { remoteAddress: req.socket?.remoteAddress });
  }

  /** Node hands the live headers to `stream.respond`, which serializes them. */
  override watchFinalHead(exchange: Exchange): FinalHead {
    const stream = exchange.stream as ServerHttp2Stream;
    const { respond } = stream;
    // The function is named before it is assigned. V8 allocates one that is written straight into a
    // property in the old generation, where it keeps the request alive until a full collection.
    const hook: typeof respond = (fields, options) => {
      if (exchange.applyFinalRules("all")) return respond.call(stream, fields, options);
      stream.write = (...args: unknown[]) => {
        const done = args.at(-1);
        if (typeof done === "function") process.nextTick(done);
        return true;
      };
      respond.call(stream, { ...exchange.res.getHeaders(), ":status": 500 }, options);
    };
    stream.respond = hook;
    return {};
  }
}
