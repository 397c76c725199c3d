// An object with a few of a response's methods, as from socket.io or a mock.

import type { ServerResponse } from "node:http";
import type { FinalHead, FinalHeadOwner } from "../final-head.js";
import { bytesOf, type Closable, type Transport } from "../host.js";
import type { Chunk, Members, Method } from "../types.js";
import { AdapterHost } from "./adapter.js";

export class StubHost extends AdapterHost {
  override readonly kind = "stub";

  override prepare(res: ServerResponse): void {
    completeStub(res);
  }

  /** For an upgrade, socket.io calls `writeHead` with no status, and then writes the 101 itself. */
  override readStatus(code: number): number {
    return code ?? 101;
  }

  override readOddChunk(data: unknown): Chunk {
    return bytesOf(data) ?? String(data ?? "");
  }

  override plainMethods(): undefined {}

  override endWritesHead(): boolean {
    return false;
  }

  override pretendSent({ res }: Transport, sent: boolean): void {
    Object.assign(res, { headersSent: sent });
  }

  override wasAborted({ res }: Transport): boolean {
    return !res.headersSent;
  }

  override breakConnection({ res }: Transport): void {
    res.destroy?.();
  }

  /** A stub has no last moment for its headers, but they stay open after they are written. */
  override watchFinalHead(owner: FinalHeadOwner): FinalHead {
    return {
      headLeaving: () => owner.applyFinalRules("all"),
      // This catches a cookie that earlier middleware has just added.
      headWritten: () => owner.applyFinalRules("withholding"),
    };
  }

  override headWritten(response: Closable): void {
    this.pretendSent(response, true);
    if (response.res.statusCode === 101) this.bodyWritten(response);
  }

  /** A stub may have no events at all, so this is the only sign of its end. */
  override bodyWritten(response: Closable): void {
    process.nextTick(() => response.close());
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
  // Once the connection is upgraded, the stub has let go of its headers and its methods would
  // throw.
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
