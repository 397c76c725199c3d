// For a stage that delays a response while the handler goes on writing its body.

import { AsyncResource } from "node:async_hooks";
import type { ServerResponse } from "node:http";
import { getDefaultHighWaterMark } from "node:stream";
import type { BodySink, Chunk, WriteCallback } from "../host/types.js";

/** Drops the body of a response that can no longer be sent. */
export const NOWHERE: BodySink = {
  write(_chunk, done) {
    if (done) process.nextTick(done, new Error("The response is closed"));
    return false;
  },
  end() {},
  flush() {},
  ready: () => false,
};

/** Queues the handler's calls for `replay`, and applies backpressure once it is full. */
export class Backlog implements BodySink {
  /** The async context of the handler, in which its calls would have been made. */
  readonly context: AsyncResource = new AsyncResource("HttpFilters");
  readonly #calls: ((sink: BodySink) => unknown)[] = [];
  #room: number;

  constructor(res: ServerResponse) {
    this.#room = res.writableHighWaterMark || getDefaultHighWaterMark(false);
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
