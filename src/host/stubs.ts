import type { ServerResponse } from "node:http";
import type { Members, Method } from "./types.js";

/**
 * socket.io's stub can only set, get and remove a header, and only by its exact spelling. This
 * gives it the other header methods, and makes them all ignore letter case.
 */
export function completeStub(res: ServerResponse): void {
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
