/** A piece of a body. A string is UTF-8. */
export type Chunk = string | Uint8Array;

export type WriteCallback = (error?: Error | null) => void;

/** Where a body goes. */
export interface BodySink {
  /** Returns false for backpressure, until the sink is `ready`. */
  write(chunk: Chunk, done?: WriteCallback): boolean;
  /** `""` stands for no last chunk. */
  end(chunk: Chunk): void;
  /** The handler asked for the headers to be sent now. */
  flush(): void;
  /** Whether it can take more. It is called whenever something in the chain has drained. */
  ready(): boolean;
}

/** Where a response goes: `head`, any number of `write`, then `end`. */
export interface Sink extends BodySink {
  /**
   * The status and headers are on `res`, ready to be changed. `whole` is the entire body, where
   * that is known already; it still arrives through `write` and `end`.
   */
  head(whole: Chunk | undefined): void;
  /** The host rejected the headers, so others may follow. */
  reset(): void;
}
