// Node's own `ServerResponse` with no server behind it, as from a Lambda adapter.

import type { ServerResponse } from "node:http";
import type { Exchange } from "../../core/exchange.js";
import { Host } from "../host.js";

export class AdapterHost extends Host {
  override readonly hasConnection = false;

  override plainMethods(res: ServerResponse): ServerResponse {
    return Object.getPrototypeOf(res);
  }

  override isClosed({ res }: Exchange): boolean {
    return res.destroyed === true;
  }

  override watchUpload(): void {}

  override isSpent(): boolean {
    return false;
  }

  /** Its stand-in for a socket emits `finish` from within `end`, before Node's flags are set. */
  override wasAborted({ res }: Exchange, ended: boolean): boolean {
    return !(ended || res.writableEnded) || res.destroyed;
  }

  /** It is the server that emits `close` after `finish`. Without one, `finish` may be all. */
  override watchClose({ res }: Exchange, listener: (this: ServerResponse) => void): void {
    res.on?.("close", listener);
    res.on?.("finish", listener);
  }

  /** The adapter must hear `finish` first. An error before that would fail the invocation. */
  override watchOwnResponse(exchange: Exchange, onOver: () => void): void {
    exchange.onClose(() => process.nextTick(onOver));
  }

  /** The adapter has no connection to lose, and would wait for ever without these events. */
  override breakConnection(exchange: Exchange, error: Error): void {
    const { res } = exchange;
    super.breakConnection(exchange, error);
    if (res.listenerCount("error") > 0) res.emit("error", error);
    res.emit("close");
  }
}
