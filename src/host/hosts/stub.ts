// An object with a few of a response's methods, as from socket.io or a mock.

import type { ServerResponse } from "node:http";
import type { Exchange } from "../../core/exchange.js";
import type { FinalHead } from "../final-head.js";
import { bytesOf } from "../host.js";
import { type Members, type Method, wrapMethods } from "../members.js";
import type { Chunk } from "../types.js";
import { AdapterHost } from "./adapter.js";

export class StubHost extends AdapterHost {
  override readonly isStub = true;

  /** A stub may have no events at all, so its own methods show how far it has got. */
  override prepare(exchange: Exchange): void {
    const { res } = exchange;
    completeStub(res);
    wrapMethods(res, ["writeHead", "end"], (send, name) => (...args) => {
      const result = send(...args);
      if (name === "writeHead") {
        // Its headers stay open, so this catches a cookie that earlier middleware has just added.
        exchange.applyFinalRules("cookies");
        this.setHeadersSent(exchange, true);
      }
      if (name === "end" || res.statusCode === 101) process.nextTick(() => exchange.close());
      return result;
    });
  }

  /** For an upgrade, socket.io calls `writeHead` with no status, and then writes the 101 itself. */
  override readStatus(code: number): number {
    return code ?? 101;
  }

  override readOddChunk(data: unknown): Chunk {
    return bytesOf(data) ?? String(data ?? "");
  }

  override plainMethods(res: ServerResponse): ServerResponse {
    return res;
  }

  override endWritesHead(): boolean {
    return false;
  }

  override setHeadersSent({ res }: Exchange, sent: boolean): void {
    Object.assign(res, { headersSent: sent });
  }

  override wasAborted({ res }: Exchange): boolean {
    return !res.headersSent;
  }

  override breakConnection({ res }: Exchange): void {
    res.destroy?.();
  }

  /** A stub has no header serialization to hook, so the rules run as they leave our stages. */
  override watchFinalHead(exchange: Exchange): FinalHead {
    return { headLeaving: () => exchange.applyFinalRules("all") };
  }
}

/**
 * socket.io's stub can only set, get and remove a header, and only by its exact spelling. This
 * gives it the other header methods, and makes them all ignore letter case.
 */
function completeStub(res: ServerResponse): void {
  if (typeof (res as unknown as Members).getHeaderNames === "function") return;
  const { getHeader, setHeader, removeHeader } = res as unknown as Record<
    "getHeader" | "setHeader" | "removeHeader",
    Method
  >;
  // Once the connection is upgraded, the stub has let go of its headers and its
  // methods would throw.
  const call = (method: Method, ...args: unknown[]): unknown =>
    res.statusCode === 101 && res.headersSent ? undefined : method.apply(res, args);
  const spellings = new Map<string, string>();
  const spelling = (name: string): string => {
    const key = name.toLowerCase();
    const usual = key.replace(/\b[a-z]/g, (letter) => letter.toUpperCase());
    const known = [spellings.get(key) ?? name, usual, key];
    return known.find((each) => call(getHeader, each) !== undefined) ?? name;
  };
  Object.assign(res, {
    getHeader: (name: string) => call(getHeader, spelling(name)),
    hasHeader: (name: string) => res.getHeader(name) !== undefined,
    getHeaderNames: () => [...spellings.keys()].filter((name) => res.hasHeader(name)),
    getHeaders: () =>
      Object.fromEntries(res.getHeaderNames().map((key) => [key, res.getHeader(key)])),
    removeHeader: (name: string) => call(removeHeader, spelling(name)),
    setHeader(name: string, value: string): ServerResponse {
      const spelt = spelling(name);
      spellings.set(name.toLowerCase(), spelt);
      call(setHeader, spelt, value);
      return res;
    },
  });
}
