import { AsyncResource } from "node:async_hooks";
import type { IncomingMessage, ServerResponse } from "node:http";
import { report } from "../diagnostics/report.js";
import { Headers } from "../headers/headers.js";
import { failure } from "../headers/refusal.js";
import { findResponse, HostResponse } from "../host/response.js";

/**
 * The rules for the final head run in this order. One that withholds may run more than once, and
 * early, where a host's last moment is in doubt.
 */
export const Turn = { withhold: 0, amend: 1, review: 2 } as const;

/** A rule for the headers as they go on the wire, whatever the mount order. */
export interface FinalRule<State> {
  /** Names the filter in a report. */
  readonly source: string;
  readonly turn: (typeof Turn)[keyof typeof Turn];
  run(exchange: Exchange, state: State): void;
}

// These are linked lists: a request has too few of each for an array or a `Map` to pay.

interface Note {
  readonly key: object;
  readonly value: unknown;
  readonly next: Note | undefined;
}

interface Final {
  readonly rule: FinalRule<unknown>;
  readonly state: unknown;
  next: Final | undefined;
}

interface Closer {
  readonly listener: (state: unknown) => void;
  readonly state: unknown;
  readonly context: AsyncResource;
  next: Closer | undefined;
}

/** What the filters on one response share. */
export class Exchange extends HostResponse {
  readonly headers: Headers = new Headers(this.res);
  /** A stage has put another body in place of the one that it was given. */
  replaced = false;
  #notes: Note | undefined;
  #finals: Final | undefined;
  #closers: Closer | undefined;
  #failed = false;

  /** Runs a rule on the head after every middleware has had its turn. If it throws, a 500 goes out. */
  onFinalHead<State>(rule: FinalRule<State>, state: State): void {
    let before: Final | undefined;
    let next = this.#finals;
    for (; next && next.rule.turn <= rule.turn; next = next.next) before = next;
    if (before) before.next = { rule, state, next };
    else this.#finals = { rule, state, next };
    this.watchFinalHead();
  }

  /** Calls `listener` once, in the present async context, when the response or its client is gone. */
  onClose<State = void>(listener: (state: State) => void, state?: State): void {
    const context = new AsyncResource("HttpFilters");
    const closer = { listener, state, context, next: undefined } as Closer;
    let last = this.#closers;
    while (last?.next) last = last.next;
    if (last) last.next = closer;
    else this.#closers = closer;
    this.watchClose();
  }

  /** What a filter noted under `key` earlier in this request. */
  recall<Value>(key: object): Value | undefined {
    for (let note = this.#notes; note; note = note.next) {
      if (note.key === key) return note.value as Value;
    }
    return undefined;
  }

  note<Value>(key: object, value: Value): Value {
    this.#notes = { key, value, next: this.#notes };
    return value;
  }

  /** True only the first time for each `key`, so that a filter mounted twice acts once. */
  claim(key: object): boolean {
    return this.recall(key) === undefined && this.note(key, true);
  }

  protected applyFinalRules(safetyOnly: boolean): boolean {
    for (let final = this.#finals; final; final = final.next) {
      if (safetyOnly && final.rule.turn !== Turn.withhold) break;
      try {
        final.rule.run(this, final.state);
      } catch (error) {
        if (!this.#failed) report(final.rule.source, error);
        this.#failed = true;
        failure(this, "");
        return false;
      }
    }
    return true;
  }

  protected onceClosed(): void {
    let closer = this.#closers;
    this.#closers = undefined;
    for (; closer; closer = closer.next) {
      closer.context.runInAsyncScope(closer.listener, undefined, closer.state);
    }
  }
}

export function findExchange(res: ServerResponse): Exchange | undefined {
  return findResponse(res) as Exchange | undefined;
}

/** The exchange of a response, intercepting it if this is the first filter. */
export function exchangeOf(req: IncomingMessage, res: ServerResponse): Exchange {
  const found = findExchange(res);
  if (!found) return new Exchange(req, res);
  found.req = req;
  return found;
}
