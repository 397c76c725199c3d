import { FIX_CALLBACK, report } from "../diagnostics/report.js";
import type { Interception } from "../host/interception.js";
import type { BodySink, Chunk, Sink, WriteCallback } from "../host/types.js";
import { immediate } from "./callbacks.js";
import type { Exchange } from "./exchange.js";

/**
 * One filter's part in a response. Stages form a chain from the handler to the client. Each is told
 * when the status and headers are ready (`head`), and by default passes the body on. To delay the
 * response, a stage calls `next.head` later.
 */
export abstract class Stage implements Sink {
  // These are set when the stage joins a chain.
  declare exchange: Exchange;
  declare interception: Interception;
  declare next: Sink;
  /** Where the body goes: `next`, until the stage diverts it. */
  declare body: BodySink;
  /** The stage needs the complete body, so nothing may cut it up beforehand. */
  declare readonly needsWholeBody?: true;

  /**
   * Joins the chain right `after` a stage, or else next to the handler, to see the response first.
   */
  join(exchange: Exchange, after?: Stage): this {
    const interception = after ? after.interception : exchange.interception;
    const previous = after ?? interception;
    this.exchange = exchange;
    this.interception = interception;
    this.next = this.body = previous.next;
    if (after && after.body === after.next) after.body = this;
    previous.next = this;
    return this;
  }

  abstract head(whole: Chunk | undefined): void;

  write(chunk: Chunk, done?: WriteCallback): boolean {
    return this.body.write(chunk, done);
  }

  end(chunk: Chunk): void {
    this.body.end(chunk);
  }

  flush(): void {
    this.body.flush();
  }

  ready(): boolean {
    return this.body.ready();
  }

  reset(): void {
    this.body = this.next;
    this.next.reset();
  }

  /** Passes the headers on, with this body in place of the handler's. */
  replace(body: Chunk): void {
    this.exchange.replaced = true;
    this.next.head(body);
    this.finishEarly(body);
  }

  /** Ends the body with `last`, and drops whatever else the handler writes. */
  finishEarly(last: Chunk): void {
    this.body = new Discard(this, last);
  }

  /** Reports a user callback's error, and passes on a 500 in place of the response. */
  fail(label: string, error: unknown): void {
    report(label, error, this.exchange.req, FIX_CALLBACK);
    this.replace(this.exchange.turnIntoFailure());
  }
}

/** The stages of an interception, in the order in which they see the response. */
export function stagesOf(interception: Interception): Stage[] {
  const stages: Stage[] = [];
  for (let stage = interception.next; stage instanceof Stage; stage = stage.next)
    stages.push(stage);
  return stages;
}

/**
 * Changes the status or the headers. If Node throws on an invalid header, it runs again for the
 * error handler's response. A filter that most requests pass makes its hook once, and passes each
 * response's `state` to it. That was measured to be faster than a closure.
 */
type HeadHook<State> = (exchange: Exchange, state: State) => unknown;

/** Adds a stage that only runs `hook`. If that throws, it is reported under `label`, with a 500. */
export function onHead<State>(
  exchange: Exchange,
  label: string,
  hook: HeadHook<State>,
  state?: State,
): void {
  new HeadStage(label, hook, state as State).join(exchange);
}

export class HeadStage<State> extends Stage {
  readonly #label: string;
  readonly #hook: HeadHook<State>;
  protected readonly state: State;

  constructor(label: string, hook: HeadHook<State>, state: State) {
    super();
    this.#label = label;
    this.#hook = hook;
    this.state = state;
  }

  override head(whole: Chunk | undefined): void {
    try {
      immediate(this.#label, this.exchange.req, this.#hook(this.exchange, this.state));
    } catch (error) {
      this.fail(this.#label, error);
      return;
    }
    this.next.head(whole);
  }
}

const GRACE_BYTES = 1024 * 1024;
const GRACE_MS = 100;

/**
 * Drops the rest of the handler's body. The client gets our response at once, but `res` stays open
 * a little longer: closing it under `stream.pipeline` is an error for the handler, and most
 * handlers are about to finish anyway.
 */
class Discard implements BodySink {
  readonly #stage: Stage;
  #timer: NodeJS.Timeout | undefined;
  #room = GRACE_BYTES;
  #ended = false;

  constructor(stage: Stage, last: Chunk) {
    const { exchange, interception, next } = stage;
    this.#stage = stage;
    if (interception.progress.ended) {
      this.#ended = true;
      next.end(last);
      return;
    }
    if (last.length > 0) next.write(last);
    next.flush();
    exchange.takeOver();
    const cut = (): void => this.#cut();
    this.#timer = setTimeout(cut, GRACE_MS);
    exchange.onClose(cut);
  }

  write(chunk: Chunk, done?: WriteCallback): boolean {
    // A loop that waits for each callback must let our response finish, which is what stops it.
    if (done) setImmediate(done);
    this.#room -= chunk.length;
    if (this.#room < 0) this.#cut();
    return !this.#ended;
  }

  end(): void {
    if (this.#ended) return;
    this.#ended = true;
    clearTimeout(this.#timer);
    this.#stage.next.end("");
  }

  flush(): void {}

  ready(): boolean {
    // Our response may still be in a paused transform further on, and this call resumes it.
    this.#stage.next.ready();
    return !this.#ended;
  }

  #cut(): void {
    if (this.#room < 0) this.#stage.exchange.cutOffBody();
    this.#stage.interception.resume(() => this.end());
  }
}
