/**
 * How far a response has got through one interception. Its "head" is its status and headers.
 *
 *     received:  nothing --> head ------------------> all     from the handler
 *     passed:    nothing --> head --> (head only) --> all     out of the stages
 *
 * A stage is delaying the response while `received` is ahead of `passed`.
 */
export class Progress {
  /** What has come in from the handler. */
  #received: "nothing" | "head" | "all" = "nothing";
  /** What has come out of the stages. After `head only`, the body is dropped. */
  #passed: "nothing" | "head" | "head only" | "all" = "nothing";
  /** The status as the handler set it, before any stage changed it. */
  receivedStatus = 0;
  /** The handler's first call was `end`. */
  headCameWithEnd = false;

  /** The handler has begun its response, or a filter has begun one in its place. */
  get begun(): boolean {
    return this.#received !== "nothing";
  }

  /** The handler has called `end`. */
  get ended(): boolean {
    return this.#received === "all";
  }

  get headPassed(): boolean {
    return this.#passed !== "nothing";
  }

  /** The headers have left the stages and the end has not, so the body may follow them. */
  get bodyMayPass(): boolean {
    return this.#passed === "head";
  }

  get endPassed(): boolean {
    return this.#passed === "all";
  }

  /** A stage has been given the headers, and has not passed them on. */
  get delaysHead(): boolean {
    return this.begun && !this.headPassed;
  }

  /** A stage has been given the end, and has not passed it on. */
  get delaysEnd(): boolean {
    return this.ended && !this.endPassed;
  }

  receiveHead(status: number, withEnd: boolean): void {
    this.#received = withEnd ? "all" : "head";
    this.receivedStatus = status;
    this.headCameWithEnd = withEnd;
  }

  receiveEnd(): void {
    this.#received = "all";
  }

  /** The response goes on with headers that are not the handler's. */
  beginWithoutHandler(): void {
    if (!this.ended) this.#received = "head";
  }

  passHead(): void {
    if (!this.headPassed) this.#passed = "head";
  }

  /** The response has become an empty 500, so the handler's body must not be sent. */
  dropBody(): void {
    if (!this.endPassed) this.#passed = "head only";
  }

  passEnd(): void {
    this.#passed = "all";
  }

  /** The host has rejected the headers, so an error handler may send others. */
  restart(): void {
    this.#received = this.#passed = "nothing";
  }

  /**
   * The host has rejected headers that a stage had delayed, so a 500 of ours is to take their
   * place.
   */
  takeBackHead(): void {
    this.#passed = "nothing";
  }

  /** A call of `end` has thrown after the headers had come in, so `end` may be called again. */
  undoEnd(): void {
    if (this.ended) this.#received = "head";
    if (this.endPassed) this.#passed = "head";
  }
}
