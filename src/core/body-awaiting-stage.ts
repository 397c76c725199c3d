import type { BodySink, Chunk, WriteCallback } from "../host/types.js";
import { isLiveStream } from "../http/fields.js";
import { Stage } from "./stage.js";

/**
 * A stage that can do more when it knows the whole body, such as tag it. If the handler calls
 * `writeHead` first, the stage may keep the head until the next call, in case that call is `end`.
 * HTTP/1 sends nothing before that call anyway.
 */
export abstract class BodyAwaitingStage extends Stage {
  /** How many streamed bytes may be held to see this body whole; `undefined` not to wait at all. */
  protected abstract bufferLimit(): number | undefined;

  /** Acts on the head and passes it on. */
  protected abstract decide(whole: Chunk | undefined): void;

  override get needsWholeBody(): boolean {
    return true;
  }

  override head(whole: Chunk | undefined): void {
    const limit = whole === undefined ? this.bufferLimit() : undefined;
    if (limit === undefined || isLiveStream(this.exchange.headers.read("content-type"))) {
      this.decide(whole);
      return;
    }
    this.body = new Collector(this, limit, (collected) => {
      this.body = this.next;
      this.decide(collected);
    });
  }
}

/**
 * Holds a body until it ends or passes a limit. Then it calls `release`, and gives its stage the
 * bytes.
 */
class Collector implements BodySink {
  readonly #stage: BodySink;
  readonly #release: (whole: Chunk | undefined) => void;
  readonly #chunks: Uint8Array[] = [];
  #room: number;

  constructor(stage: BodySink, limit: number, release: (whole: Chunk | undefined) => void) {
    this.#stage = stage;
    this.#room = limit;
    this.#release = release;
  }

  write(chunk: Chunk, done?: WriteCallback): boolean {
    const size = Buffer.byteLength(chunk);
    if (size > this.#room || this.#room === 0) {
      this.#giveUp();
      return this.#stage.write(chunk, done);
    }
    this.#room -= size;
    // A handler may wait for `done` before it writes more, and then reuse its buffer. So we copy.
    this.#chunks.push(Buffer.from(chunk));
    if (done) process.nextTick(done);
    return true;
  }

  end(chunk: Chunk): void {
    const streamed = this.#chunks.length > 0;
    if (streamed && Buffer.byteLength(chunk) > this.#room) {
      this.#giveUp();
      this.#stage.end(chunk);
      return;
    }
    const whole = streamed ? Buffer.concat([...this.#chunks, Buffer.from(chunk)]) : chunk;
    this.#release(whole);
    this.#stage.end(whole);
  }

  flush(): void {
    this.#giveUp();
    this.#stage.flush();
  }

  ready(): boolean {
    return true;
  }

  #giveUp(): void {
    this.#release(undefined);
    if (this.#chunks.length > 0) this.#stage.write(Buffer.concat(this.#chunks));
  }
}
