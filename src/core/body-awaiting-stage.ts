import type { Chunk, WriteCallback } from "../host/types.js";
import { isLiveStream } from "../http/fields.js";
import { Stage } from "./stage.js";

/**
 * A stage that can do more when it knows the whole body, such as tag it. If the handler calls
 * `writeHead` first, the stage may keep the headers back until the next call, in case that call is
 * `end`. HTTP/1 sends nothing before that call anyway.
 */
export abstract class BodyAwaitingStage extends Stage {
  override readonly needsWholeBody = true;
  /** The body so far, while the stage is waiting for the rest. */
  #chunks: Uint8Array[] | undefined;
  #room = 0;

  /** How many streamed bytes may be kept to see this body whole; `undefined` not to wait at all. */
  protected abstract bufferLimit(): number | undefined;

  /** Acts on the status and the headers, and passes them on. */
  protected abstract decide(whole: Chunk | undefined): void;

  override head(whole: Chunk | undefined): void {
    const limit = whole === undefined ? this.bufferLimit() : undefined;
    const waits = limit !== undefined && !isLiveStream(this.exchange.headers.get("content-type"));
    this.#chunks = waits ? [] : undefined;
    this.#room = limit ?? 0;
    if (!waits) this.decide(whole);
  }

  override write(chunk: Chunk, done?: WriteCallback): boolean {
    if (!this.#chunks) return this.body.write(chunk, done);
    const size = Buffer.byteLength(chunk);
    if (this.#room === 0 || size > this.#room) {
      this.#giveUp();
      return this.body.write(chunk, done);
    }
    this.#room -= size;
    // A handler may wait for `done` before it writes more, and then reuse its buffer. So we copy.
    this.#chunks.push(Buffer.from(chunk));
    if (done) process.nextTick(done);
    return true;
  }

  override end(chunk: Chunk): void {
    if (this.#chunks?.length && Buffer.byteLength(chunk) > this.#room) this.#giveUp();
    const chunks = this.#chunks;
    const rest = chunks?.length ? Buffer.concat([...chunks, Buffer.from(chunk)]) : chunk;
    this.#chunks = undefined;
    if (chunks) this.decide(rest);
    this.body.end(rest);
  }

  override flush(): void {
    this.#giveUp();
    this.body.flush();
  }

  /** Stops waiting for the whole body, and passes on what has come. */
  #giveUp(): void {
    const chunks = this.#chunks;
    this.#chunks = undefined;
    if (chunks) this.decide(undefined);
    if (chunks?.length) this.body.write(Buffer.concat(chunks));
  }
}
