import { immediate, report } from "./callbacks.js";
import { Discard } from "./discard.js";
import type { Exchange } from "./exchange.js";
import type { Interception } from "./interception.js";
import { failure } from "./reply.js";
import type { Chunk, WriteCallback } from "./types.js";

/** Where a body goes. `write` returning false promises a later `drain`. */
export interface BodySink {
  write(chunk: Chunk, done?: WriteCallback): boolean;
  /** `""` stands for no last chunk. */
  end(chunk: Chunk): void;
  /** The handler asked for the head to be sent now. */
  flush(): void;
}

export interface Sink extends BodySink {
  /**
   * The status and headers are on `res`, ready to be changed. `whole` is the entire body, where
   * that is known already; it still arrives through `write` and `end`.
   */
  head(whole: Chunk | undefined): void;
  previous: Source;
}

export interface Source {
  next: Sink;
  drain(): void;
}

/**
 * One filter's part in a response. Stages form a chain from the handler to the client, and by
 * default each passes everything on. To hold the response, a stage passes its head on later.
 */
export class Stage implements Sink, Source {
  // These are set when the stage joins a chain.
  declare exchange: Exchange;
  declare interception: Interception;
  declare previous: Source;
  declare next: Sink;
  /** Where the body goes: `next`, until the stage diverts it. */
  declare body: BodySink;

  /** Whether the stage needs the complete body, so that ranges must be cut after it. */
  get needsWholeBody(): boolean {
    return false;
  }

  head(whole: Chunk | undefined): void {
    this.next.head(whole);
  }

  write(chunk: Chunk, done?: WriteCallback): boolean {
    return this.body.write(chunk, done);
  }

  end(chunk: Chunk): void {
    this.body.end(chunk);
  }

  flush(): void {
    this.body.flush();
  }

  drain(): void {
    this.previous.drain();
  }

  /** Passes the head on with another body than the handler's. */
  replace(body: Chunk): void {
    this.next.head(body);
    this.finishEarly(body);
  }

  /** Ends the body with `last`, and drops whatever else the handler writes. */
  finishEarly(last: Chunk): void {
    this.body = new Discard(this.interception, this.next, last);
  }

  /** Reports a user callback's error, and passes on a 500 in place of the response. */
  fail(source: string, error: unknown): void {
    report(source, error);
    this.replace(failure(this.exchange.res));
  }
}

/** Edits the head. It may run user code, and it runs again if Node refuses the head. */
export type HeadEdit = (exchange: Exchange) => unknown;

export class HeadStage extends Stage {
  readonly #source: string;
  readonly #edit: HeadEdit;

  /** `source` names the filter in a report. */
  constructor(source: string, edit: HeadEdit) {
    super();
    this.#source = source;
    this.#edit = edit;
  }

  override head(whole: Chunk | undefined): void {
    try {
      const outcome = this.#edit(this.exchange);
      if (outcome !== undefined) immediate(this.#source, outcome);
    } catch (error) {
      this.fail(this.#source, error);
      return;
    }
    this.next.head(whole);
  }
}
