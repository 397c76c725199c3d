import { report } from "../diagnostics/report.js";
import type { Interception } from "../host/interception.js";
import type { BodySink, Chunk, Sink, WriteCallback } from "../host/types.js";
import { immediate, MEND_CALLBACK } from "./callbacks.js";
import { Discard } from "./discard.js";
import type { Exchange } from "./exchange.js";

/**
 * One filter's part in a response. Stages form a chain from the handler to the client, and by
 * default each passes the body on. To hold the response, a stage passes its head on later.
 */
export abstract class Stage implements Sink {
  // These are set when the stage joins a chain.
  declare exchange: Exchange;
  declare interception: Interception;
  declare next: Sink;
  /** Where the body goes: `next`, until the stage diverts it. */
  declare body: BodySink;

  /**
   * Joins the chain at the handler's end, to see the response first. Or joins right `after` another
   * stage.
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

  /** Whether the stage needs the complete body, so that nothing may cut it up beforehand. */
  get needsWholeBody(): boolean {
    return false;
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

  /** Passes the head on with another body than the handler's. */
  replace(body: Chunk): void {
    this.exchange.replaced = true;
    this.next.head(body);
    this.finishEarly(body);
  }

  /** Ends the body with `last`, and drops whatever else the handler writes. */
  finishEarly(last: Chunk): void {
    this.body = new Discard(this.exchange, this.interception, this.next, last);
  }

  /** Reports a user callback's error, and passes on a 500 in place of the response. */
  fail(label: string, error: unknown): void {
    report(label, error, this.exchange.req, MEND_CALLBACK);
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
 * An edit of the head. It is made once, and is given each response's state. If the host refuses a
 * head, it runs again on the error handler's.
 */
export interface HeadHook<State> {
  /** Opens the report if the hook throws. */
  readonly label: string;
  run(exchange: Exchange, state: State): unknown;
}

/** Adds a stage that only edits the head. If the hook throws, the client gets a 500. */
export function onHead<State>(exchange: Exchange, hook: HeadHook<State>, state: State): void {
  new HeadStage(hook, state).join(exchange);
}

export class HeadStage<State> extends Stage {
  readonly #hook: HeadHook<State>;
  protected readonly state: State;

  constructor(hook: HeadHook<State>, state: State) {
    super();
    this.#hook = hook;
    this.state = state;
  }

  override head(whole: Chunk | undefined): void {
    try {
      const outcome = this.#hook.run(this.exchange, this.state);
      if (outcome !== undefined) immediate(this.#hook.label, this.exchange.req, outcome);
    } catch (error) {
      this.fail(this.#hook.label, error);
      return;
    }
    this.next.head(whole);
  }
}
