import type { IncomingMessage, ServerResponse } from "node:http";
import { watchClose } from "./closing.js";
import { FilterHeaders } from "./filter-headers.js";
import type { FinalRules } from "./final-rules.js";
import { Interception } from "./interception.js";
import { prepareForProperties } from "./node-internals.js";
import { type HeadEdit, HeadStage, type Stage } from "./stage.js";

const EXCHANGE = Symbol("http-filters");

type Carrier = ServerResponse & { [EXCHANGE]?: Exchange };

/** A linked list: there are too few notes for a `Map` to pay. */
interface Note {
  readonly key: object;
  readonly value: unknown;
  readonly earlier: Note | undefined;
}

/** What the filters on one response share. */
export class Exchange {
  readonly req: IncomingMessage;
  readonly res: ServerResponse;
  readonly headers: FilterHeaders;
  /** The interception nearest the client. Usually it is the only one. */
  readonly outermost: Interception;
  /** The status on the wire, once the head has gone out. */
  sentStatus: number | undefined;
  finals: FinalRules | undefined;
  #innermost: Interception;
  #notes: Note | undefined;
  #closeListeners: (() => void)[] | undefined;

  constructor(res: ServerResponse) {
    prepareForProperties(res);
    this.req = res.req;
    this.res = res;
    this.headers = new FilterHeaders(res);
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

  /** Adds a stage that only edits the head. If `edit` throws, the client gets a 500. */
  onHead(source: string, edit: HeadEdit): void {
    this.add(new HeadStage(source, edit));
  }

  /** Calls `listener` once, when the response has ended or its client has left. */
  onClose(listener: () => void): void {
    if (this.#closeListeners?.push(listener)) return;
    // One listener on `res` serves them all, or Node would warn of a leak after ten filters.
    const listeners = [listener];
    this.#closeListeners = listeners;
    watchClose(this.res, () => {
      this.#closeListeners = undefined;
      for (const each of listeners) each();
    });
  }

  /** What a filter noted under `key` earlier in this request. */
  recall<Value>(key: object): Value | undefined {
    for (let note = this.#notes; note; note = note.earlier) {
      if (note.key === key) return note.value as Value;
    }
    return undefined;
  }

  note<Value>(key: object, value: Value): Value {
    this.#notes = { key, value, earlier: this.#notes };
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
  const found = res[EXCHANGE];
  if (found) return found;
  const exchange = new Exchange(res);
  res[EXCHANGE] = exchange;
  return exchange;
}
