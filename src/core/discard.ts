import type { Interception } from "../host/interception.js";
import type { BodySink, Chunk, WriteCallback } from "../host/types.js";
import type { Exchange } from "./exchange.js";

const GRACE_BYTES = 1024 * 1024;
const GRACE_MS = 100;

/**
 * Takes the rest of a body that is no longer wanted. The client has its answer at once, but `res`
 * stays open a little longer: closing it under `stream.pipeline` is an error for the handler, and
 * most handlers are about to finish anyway.
 */
export class Discard implements BodySink {
  readonly #exchange: Exchange;
  readonly #interception: Interception;
  readonly #next: BodySink;
  #timer: NodeJS.Timeout | undefined;
  #room = GRACE_BYTES;
  #ended = false;

  constructor(exchange: Exchange, interception: Interception, next: BodySink, last: Chunk) {
    this.#exchange = exchange;
    this.#interception = interception;
    this.#next = next;
    if (interception.progress.ended) {
      this.#ended = true;
      next.end(last);
      return;
    }
    if (last.length > 0) next.write(last);
    next.flush();
    exchange.answer();
    const cut = (): void => this.#cut();
    this.#timer = setTimeout(cut, GRACE_MS);
    exchange.onClose(cut);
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

  ready(): boolean {
    // The answer may still be in a paused transform further on, and asking is what resumes it.
    this.#next.ready();
    return !this.#ended;
  }

  #cut(): void {
    if (this.#room < 0) this.#exchange.cutOffBody();
    this.#interception.resume(() => this.end());
  }
}
