import { AsyncResource } from "node:async_hooks";
import type { BodySink, Chunk, WriteCallback } from "../../host/types.js";

/** Keeps the handler's calls while a response is held, and asks it to wait once it is full. */
export class Backlog implements BodySink {
  /** The async context of the handler, in which its calls would have been made. */
  readonly context: AsyncResource = new AsyncResource("HttpFilters");
  readonly #calls: ((sink: BodySink) => unknown)[] = [];
  #room: number;

  constructor(highWaterMark: number) {
    this.#room = highWaterMark;
  }

  write(chunk: Chunk, done?: WriteCallback): boolean {
    this.#calls.push((sink) => sink.write(chunk, done));
    this.#room -= chunk.length;
    return this.ready();
  }

  end(chunk: Chunk): void {
    this.#calls.push((sink) => sink.end(chunk));
  }

  flush(): void {
    this.#calls.push((sink) => sink.flush());
  }

  ready(): boolean {
    return this.#room > 0;
  }

  replay(sink: BodySink): void {
    for (const call of this.#calls.splice(0)) call(sink);
  }
}
