import type { Duplex } from "node:stream";
import type { Stage } from "../../core/stage.js";
import { show } from "../../diagnostics/show.js";
import { Headers, type ResponseHeaders } from "../../headers/headers.js";
import { checkStatus } from "./reply.js";

/** The response that the handler has begun. It is not sent until the filter returns. */
export interface FilterResult {
  /** The status, which you can change. */
  status: number;
  /** The headers. Change them here and not on `res`, where they count as sent. */
  readonly headers: ResponseHeaders;
  /** Streams the body through a `Transform`. `Content-Length` and `ETag` are corrected to match. */
  pipeThrough(transform: Duplex): this;
}

/** @internal */
export class Result implements FilterResult {
  readonly #stage: Stage;
  readonly #onPipe: (transform: Duplex) => void;
  readonly headers: ResponseHeaders;

  constructor(stage: Stage, onPipe: (transform: Duplex) => void) {
    this.#stage = stage;
    this.#onPipe = onPipe;
    // The filter can change them although, to the handler, they have been sent.
    this.headers = new Headers(stage.exchange.res, stage.interception);
  }

  get status(): number {
    const { exchange, interception } = this.#stage;
    return interception.reopen(() => exchange.res.statusCode);
  }

  set status(status: number) {
    const { exchange, interception } = this.#stage;
    interception.reopen(() => {
      exchange.res.statusCode = checkStatus(status);
    });
  }

  pipeThrough(transform: Duplex): this {
    this.#onPipe(checkTransform("pipeThrough", transform));
    return this;
  }
}

export function isTransform(value: unknown): value is Duplex {
  const stream = value as Partial<Duplex> | null | undefined;
  return typeof stream?.write === "function" && typeof stream.pipe === "function";
}

export function checkTransform(caller: string, value: unknown): Duplex {
  if (isTransform(value)) return value;
  throw new TypeError(`${caller} needs a Node Transform stream, not ${show(value)}`);
}
