/**
 * How far a response has got through one interception. Others read it, and change it only by the
 * moves below. docs/contributing/architecture.md has the diagram.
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

  /** The head has passed and the end has not, so the body may pass. */
  get bodyMayPass(): boolean {
    return this.#passed === "head";
  }

  get endPassed(): boolean {
    return this.#passed === "all";
  }

  /** A stage has been given the head, and has not passed it on. */
  get holdsHead(): boolean {
    return this.begun && !this.headPassed;
  }

  /** A stage has been given the end, and has not passed it on. */
  get holdsEnd(): boolean {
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

  /** The response goes on with a head that is not the handler's. */
  beginWithoutHandler(): void {
    if (!this.ended) this.#received = "head";
  }

  passHead(): void {
    if (!this.headPassed) this.#passed = "head";
  }

  /** The head has become that of an empty 500, so the handler's body must not follow it. */
  dropBody(): void {
    if (!this.endPassed) this.#passed = "head only";
  }

  passEnd(): void {
    this.#passed = "all";
  }

  /** The host has refused the head, so an error handler may send another. */
  restart(): void {
    this.#received = this.#passed = "nothing";
  }

  /** The host has refused a head that was held, so one of ours is to take its place. */
  takeBackHead(): void {
    this.#passed = "nothing";
  }

  /** A call of `end` has thrown after the head had come in, so `end` may be called again. */
  undoEnd(): void {
    if (this.ended) this.#received = "head";
    if (this.endPassed) this.#passed = "head";
  }
}
