import { Backlog, NOWHERE } from "../../core/backlog.js";
import { BodyAwaitingStage } from "../../core/body-awaiting-stage.js";
import { isThenable } from "../../core/callbacks.js";
import type { Exchange } from "../../core/exchange.js";
import { stagesOf } from "../../core/stage.js";
import type { MaybePromise } from "../../core/types.js";
import { watchFlush } from "../../host/compression.js";
import type { Chunk } from "../../host/types.js";

/**
 * Clears the cache when the handler of a write responds, and delays that response until the store
 * has answered. The writer's next read is then fresh in every process.
 */
export class ClearingStage extends BodyAwaitingStage {
  readonly #clear: () => MaybePromise<unknown>;
  readonly #repeatFlush: (() => void) | undefined;
  /** The handler sent its headers before its last chunk, so it may not have saved anything yet. */
  #clearsAgainAtEnd = false;
  #hasEnded = false;
  /** How many calls of `#clear` the response is waiting for. */
  #waitingFor = 0;
  #backlog: Backlog | undefined;
  #passHead: (() => void) | undefined;

  /** `clear` must not fail. It may return a promise only if `mayWait` is true. */
  constructor(exchange: Exchange, clear: () => MaybePromise<unknown>, mayWait: boolean) {
    super();
    this.#clear = clear;
    this.join(exchange);
    if (mayWait) {
      this.interception.controlDrain();
      this.#repeatFlush = watchFlush(exchange.res);
    }
    exchange.onClose(() => this.#onClose());
  }

  /** `writeHead` followed by `end` needs only one clear. */
  protected bufferLimit(): number {
    return 0;
  }

  protected decide(whole: Chunk | undefined): void {
    if (!isRejection(this.exchange.res.statusCode)) {
      this.#clearsAgainAtEnd = whole === undefined;
      this.#clearAndWait();
    }
    if (!this.#backlog) {
      this.next.head(whole);
      return;
    }
    this.#passHead = () => this.next.head(whole);
    if (whole === undefined) this.exchange.releaseSourcesIfUnwanted();
  }

  override end(chunk: Chunk): void {
    this.#hasEnded = true;
    if (this.#clearsAgainAtEnd) this.#clearAndWait();
    super.end(chunk);
  }

  #clearAndWait(): void {
    const cleared = this.#clear();
    if (!isThenable(cleared)) return;
    this.#backlog ??= new Backlog(this.exchange.res);
    this.body = this.#backlog;
    this.#waitingFor++;
    cleared.then(() => --this.#waitingFor === 0 && this.#release());
  }

  #release(): void {
    const { interception } = this;
    const [backlog, passHead] = [this.#backlog as Backlog, this.#passHead];
    this.#backlog = this.#passHead = undefined;
    this.body = this.next;
    // An earlier filter, such as a timeout, has sent its own response meanwhile.
    if (!stagesOf(interception).includes(this)) {
      backlog.replay(NOWHERE);
      return;
    }
    backlog.context.runInAsyncScope(() =>
      interception.resume(() => {
        passHead?.();
        backlog.replay(this.next);
        process.nextTick(() => interception.drained());
        if (!interception.progress.ended) this.#repeatFlush?.();
      }),
    );
  }

  /** If the client has left, or a timeout has responded, the handler may still save its data. */
  #onClose(): void {
    const { sentStatus = 0, takenOver } = this.exchange;
    if (isRejection(sentStatus) || (this.#hasEnded && !takenOver)) return;
    this.#clear();
    this.interception.onHandlerEnd(this.#clear);
  }
}

/** A 4xx changes nothing. A 5xx may have come after the data was saved. */
function isRejection(status: number): boolean {
  return status >= 400 && status < 500;
}
