import type { IncomingMessage, ServerResponse } from "node:http";
import type { FinalRules } from "./final-rules.js";
import { FilterHeaders } from "./headers.js";
import { Interception } from "./interception.js";
import { prepareForProperties, streamOf } from "./node-internals.js";
import type { Stage } from "./stage.js";

const EXCHANGE = Symbol("http-filters");

type Carrier = ServerResponse & { [EXCHANGE]?: Exchange };

/** What the filters on one response share. */
export class Exchange {
  readonly req: IncomingMessage;
  readonly res: ServerResponse;
  readonly headers: FilterHeaders;
  readonly http2: boolean;
  /** The interception nearest the client. Usually it is the only one. */
  readonly outermost: Interception;
  /** The status on the wire, once the head has gone out. */
  sentStatus: number | undefined;
  finals: FinalRules | undefined;
  #innermost: Interception;
  /** Keys and values in turn. There are too few for a `Map` to pay. */
  readonly #notes: unknown[] = [];

  constructor(res: ServerResponse) {
    prepareForProperties(res);
    this.req = res.req;
    this.res = res;
    this.headers = new FilterHeaders(res);
    this.http2 = streamOf(res) !== undefined;
    this.outermost = this.#innermost = new Interception(this);
  }

  /**
   * Where a filter mounted now belongs. If other middleware has wrapped `res` since the last
   * filter, that is inside the wrapper: a filter mounted after `compression` must see plain text.
   */
  get interception(): Interception {
    if (!this.#innermost.innermost) this.#innermost = new Interception(this);
    return this.#innermost;
  }

  add(stage: Stage): void {
    this.interception.insert(stage);
  }

  /** What a filter noted under `key` earlier in this request. */
  recall<Value>(key: object): Value | undefined {
    const notes = this.#notes;
    for (let at = 0; at < notes.length; at += 2) {
      if (notes[at] === key) return notes[at + 1] as Value;
    }
    return undefined;
  }

  note<Value>(key: object, value: Value): Value {
    this.#notes.push(key, value);
    return value;
  }

  /** True only the first time for each `key`, so that a filter mounted twice acts once. */
  claim(key: object): boolean {
    return this.recall(key) === undefined && this.note(key, true);
  }
}

export function findExchange(res: ServerResponse): Exchange | undefined {
  return (res as Carrier)[EXCHANGE];
}

/** The exchange of a response, intercepting it if this is the first filter. */
export function exchangeOf(res: Carrier): Exchange {
  res[EXCHANGE] ??= new Exchange(res);
  return res[EXCHANGE];
}
