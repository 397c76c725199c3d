import type { ServerResponse } from "node:http";
import type { Readable } from "node:stream";
import type { Interception } from "./interception.js";
import { streamOf } from "./node-internals.js";
import type { BodySink } from "./stage.js";
import type { Chunk, WriteCallback } from "./types.js";

const GRACE_BYTES = 1024 * 1024;
const GRACE_MS = 100;

/**
 * Takes the rest of a body that is no longer wanted. The client has its answer at once, but `res`
 * stays open a little longer: closing it under `stream.pipeline` is an error for the handler, and
 * most handlers are about to finish anyway.
 */
export class Discard implements BodySink {
  readonly #interception: Interception;
  readonly #next: BodySink;
  #timer: NodeJS.Timeout | undefined;
  #room = GRACE_BYTES;
  #ended = false;

  constructor(interception: Interception, next: BodySink, last: Chunk) {
    this.#interception = interception;
    this.#next = next;
    if (interception.ended) {
      this.#ended = true;
      next.end(last);
      return;
    }
    if (last.length > 0) next.write(last);
    next.flush();
    const cut = (): void => this.#cut();
    this.#timer = setTimeout(cut, GRACE_MS);
    interception.exchange.onClose(cut);
  }

  write(chunk: Chunk, done?: WriteCallback): boolean {
    if (done) process.nextTick(done);
    this.#room -= chunk.length;
    if (this.#room < 0) this.#cut();
    return !this.#ended;
  }

  end(): void {
    if (this.#ended) return;
    this.#ended = true;
    clearTimeout(this.#timer);
    this.#next.end("");
  }

  flush(): void {}

  #cut(): void {
    if (this.#ended) return;
    cutOffHandler(this.#interception.exchange.res);
    this.#interception.resume(() => this.end());
  }
}

/** Prepares to end a response, complete as it is, under a handler that is still writing. */
export function cutOffHandler(res: ServerResponse): void {
  // `pipe` only pauses a source whose destination ends first, which would leave a file open.
  res.on("unpipe", (source: Readable) => {
    if (source.listenerCount("data") === 0) source.destroy?.();
  });
  // `pipeline` fails instead, and the host answers that by destroying `req.socket`. By then the
  // connection may be serving the client's next request.
  const { req } = res;
  if (streamOf(res) || !req.socket) return;
  req.socket = new Proxy(req.socket, {
    get(socket, key) {
      const value = Reflect.get(socket, key);
      if (key === "destroy") return () => socket;
      return typeof value === "function" ? value.bind(socket) : value;
    },
  });
}
