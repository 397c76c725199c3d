// Everything that depends on how Node implements a response is in this file.

import { OutgoingMessage, type ServerResponse } from "node:http";
import type { ServerHttp2Stream } from "node:http2";

interface Http1Internals {
  /** The serialised head. Node takes the headers for sent once it is set. */
  _header: string | null;
  _hasBody: boolean;
  _storeHeader?: (statusLine: string, fields: unknown) => void;
}

const FAILED = "HTTP/1.1 500 Internal Server Error\r\n";

/** The stream under a response of the HTTP/2 compatibility API. */
export function streamOf(res: ServerResponse): ServerHttp2Stream | undefined {
  return res.req.httpVersionMajor === 2
    ? (res as { stream?: ServerHttp2Stream }).stream
    : undefined;
}

/**
 * Makes Node act as if the headers had gone out, or undoes that. While we hold a head,
 * `headersSent` is true and `setHeader` throws, as the handler expects after `writeHead`.
 */
export function setSealed(res: ServerResponse, sealed: boolean): void {
  const stream = streamOf(res);
  if (!stream) (res as unknown as Http1Internals)._header = sealed ? `${FAILED}\r\n` : null;
  else if (sealed)
    Object.defineProperty(stream, "headersSent", { value: true, configurable: true });
  else Reflect.deleteProperty(stream, "headersSent");
}

/**
 * Calls `head.finalize` as Node serialises the head, after every other middleware's `writeHead`
 * wrapper. If that returns false, a 500 goes out and the body is dropped.
 *
 * @returns false if this response has no such hook.
 */
export function hookSerialisation(res: ServerResponse, head: { finalize(): boolean }): boolean {
  // The hooks are named before they are assigned. V8 allocates a function written straight into a
  // property in the old generation, where it keeps the whole request alive until a full collection.
  const stream = streamOf(res);
  if (stream) {
    const respond = stream.respond;
    const hook: typeof respond = (fields, options) => {
      if (head.finalize()) return respond.call(stream, fields, options);
      stream.write = (...args: unknown[]) => {
        const done = args.at(-1);
        if (typeof done === "function") process.nextTick(done);
        return true;
      };
      respond.call(stream, { ...res.getHeaders(), ":status": 500 }, options);
    };
    stream.respond = hook;
    return true;
  }

  const internals = res as unknown as Http1Internals;
  const store = internals._storeHeader;
  if (typeof store !== "function") return false;
  // `fields` is the live header table (see `useHeaderTable`), so it shows what `finalize` changes.
  const hook = (statusLine: string, fields: unknown): void => {
    const ok = head.finalize();
    if (!ok) internals._hasBody = false;
    store.call(res, ok ? statusLine : FAILED, fields);
  };
  internals._storeHeader = hook;
  return true;
}

/** HTTP/1 keeps headers as `[name, value]` under the name in lower case. */
export type HeaderTable = Record<string, [name: string, value: unknown] | undefined>;

const TABLE = findHeaderTable();

/** Found by its behaviour, so that a Node that keeps headers in another way is left to `setHeader`. */
function findHeaderTable(): symbol | undefined {
  const probe = new OutgoingMessage().setHeader("Probe", "1") as unknown as Record<
    symbol,
    HeaderTable | null
  >;
  return Object.getOwnPropertySymbols(probe).find(
    (symbol) => JSON.stringify(probe[symbol]?.probe) === '["Probe","1"]',
  );
}

/** The live table, if there is one yet and nobody has wrapped `setHeader` to watch it. */
export function headerTable(res: ServerResponse): HeaderTable | undefined {
  if (!TABLE || res.setHeader !== OutgoingMessage.prototype.setHeader) return undefined;
  return (res as unknown as Record<symbol, HeaderTable | null>)[TABLE] ?? undefined;
}

const SLOW_AFTER_PROTOTYPE_SWAP = Number.parseInt(process.versions.v8, 10) < 13;

/**
 * Express swaps the prototype of `res`. Before Node 24, V8 then gives it a hidden class of its own,
 * and copies that for every property added. Deleting a property turns `res` into a dictionary,
 * where adding is cheap and look-ups stay cached across requests.
 */
export function prepareForProperties(res: ServerResponse): void {
  if (!SLOW_AFTER_PROTOTYPE_SWAP || !("locals" in res)) return;
  const { req } = res;
  delete (res as { req?: unknown }).req;
  (res as { req: unknown }).req = req;
}

/** Until a header has been set, Node sends the arguments of `writeHead` without storing them. */
export function useHeaderTable(res: ServerResponse): void {
  if (res.getHeaderNames().length > 0) return;
  res.setHeader("x", "");
  res.removeHeader("x");
}

/** Breaks the connection, so that the client cannot take what it has for a whole response. */
export function abort(res: ServerResponse, cause: unknown): void {
  // To an HTTP/1.0 client an orderly close is the end of the body. Only plain TCP can be reset.
  if (res.req.httpVersion === "1.0") {
    try {
      res.socket?.resetAndDestroy();
    } catch {}
  }
  // Without an error, HTTP/2 would close the stream with NO_ERROR.
  res.destroy(streamOf(res) && new Error("The response was cut short", { cause }));
}
