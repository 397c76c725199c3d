import { type Duplex, finished } from "node:stream";
import { toError } from "../../core/callbacks.js";
import { Stage } from "../../core/stage.js";
import { report } from "../../diagnostics/report.js";
import type { Chunk } from "../../host/types.js";

/** Sends the body through a transform, with backpressure on both of its sides. */
export class PipeStage extends Stage {
  readonly #transform: Duplex;
  readonly #repeatFlush: () => void;

  constructor(transform: Duplex, repeatFlush: () => void) {
    super();
    this.#repeatFlush = repeatFlush;
    this.#transform = transform;
  }

  override head(): void {
    const transform = this.#transform;
    const { exchange, interception } = this;
    // The transform gets copies. It may change bytes in place, and these may be a cache entry's
    // own.
    this.body = {
      write: (chunk, done) => this.#feed(() => transform.write(Buffer.from(chunk), done)),
      end: (chunk) =>
        this.#feed(() => (chunk.length > 0 ? transform.end(Buffer.from(chunk)) : transform.end())),
      flush: () => this.next.flush(),
      ready: () => {
        if (this.next.ready()) transform.resume();
        return !transform.writableNeedDrain;
      },
    };
    transform.on("drain", () => interception.drained());
    transform.on("data", (chunk: Chunk) => {
      interception.resume(() => this.next.write(chunk) || transform.pause());
      this.#repeatFlush();
    });
    finished(transform, { writable: false }, (error) => {
      if (exchange.closed) return;
      if (error) {
        report(
          "filter: pipeThrough",
          error,
          exchange.req,
          "The response was cut short. Mend the transform.",
        );
        exchange.abort(error);
      } else {
        // A transform may end before its input does.
        interception.resume(() => this.finishEarly(""));
        interception.drained();
      }
    });
    exchange.onClose(() => transform.destroy());
    this.next.head(undefined);
  }

  /** A transform that throws has failed like one that calls back with an error. */
  #feed(call: () => unknown): boolean {
    try {
      return call() === true;
    } catch (error) {
      this.#transform.destroy(toError(error) as Error);
      return false;
    }
  }
}
