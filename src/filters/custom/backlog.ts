import type { BodySink } from "../../core/stage.js";
import type { Chunk, WriteCallback } from "../../core/types.js";

/** Keeps the handler's calls while a response is held, and asks it to wait once it is full. */
export class Backlog implements BodySink {
  /** Each call gives false if it filled the sink. */
  readonly #calls: ((sink: BodySink) => unknown)[] = [];
  #room: number;

  constructor(highWaterMark: number) {
    this.#room = highWaterMark;
  }

  write(chunk: Chunk, done?: WriteCallback): boolean {
    this.#calls.push((sink) => sink.write(chunk, done));
    this.#room -= chunk.length;
    return this.#room > 0;
  }

  end(chunk: Chunk): void {
    this.#calls.push((sink) => sink.end(chunk));
  }

  flush(): void {
    this.#calls.push((sink) => sink.flush());
  }

  /** Makes the calls on `sink`. True if the handler awaits a `drain` that `sink` will not send. */
  replay(sink: BodySink): boolean {
    let full = false;
    for (const call of this.#calls.splice(0)) full = call(sink) === false || full;
    return this.#room <= 0 && !full;
  }
}
