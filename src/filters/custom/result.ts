import type { Duplex } from "node:stream";
import { Headers, type HeaderValue, type ResponseHeaders } from "../../core/headers.js";
import type { Interception } from "../../core/interception.js";
import { show } from "../../options/text.js";
import { checkStatus } from "./reply.js";

/** The response that the handler has begun. It is held until the filter settles. */
export interface FilterResult {
  status: number;
  readonly headers: ResponseHeaders;
  /** Streams the body through a `Transform`. The length and validators are corrected to match. */
  pipeThrough(transform: Duplex): this;
}

export class Result implements FilterResult {
  readonly #interception: Interception;
  readonly #onPipe: (transform: Duplex) => void;
  readonly headers: ResponseHeaders;

  constructor(interception: Interception, onPipe: (transform: Duplex) => void) {
    this.#interception = interception;
    this.#onPipe = onPipe;
    this.headers = new HeldHeaders(interception);
  }

  get status(): number {
    return this.#interception.unsealed(() => this.#interception.exchange.res.statusCode);
  }

  set status(status: number) {
    this.#interception.unsealed(() => {
      this.#interception.exchange.res.statusCode = checkStatus(status);
    });
  }

  pipeThrough(transform: Duplex): this {
    if (typeof transform?.write !== "function" || typeof transform.pipe !== "function") {
      throw new TypeError(`pipeThrough needs a Node Transform stream, not ${show(transform)}`);
    }
    this.#onPipe(transform);
    return this;
  }
}

/** Headers that the filter can change although, to the handler, they have been sent. */
class HeldHeaders extends Headers {
  readonly #interception: Interception;

  constructor(interception: Interception) {
    super(interception.exchange.res);
    this.#interception = interception;
  }

  override set(name: string, value: HeaderValue): this {
    return this.#interception.unsealed(() => super.set(name, value));
  }

  override remove(name: string): this {
    return this.#interception.unsealed(() => super.remove(name));
  }
}
