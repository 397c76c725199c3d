import { AsyncResource } from "node:async_hooks";
import type { IncomingMessage, ServerResponse } from "node:http";
import { report } from "../diagnostics/report.js";
import { Headers } from "../headers/headers.js";
import { turnIntoFailure } from "../headers/refusal.js";
import { attachedTo } from "../host/attachment.js";
import { HostResponse } from "../host/response.js";
import { MEND_CALLBACK } from "./callbacks.js";
import { Shared } from "./shared.js";

/**
 * The order of the rules for the final head: first cookies are withheld, then headers are amended
 * to suit what is left, and last the result is reviewed.
 */
export const Turn = { withhold: 0, amend: 1, review: 2 } as const;

/**
 * A rule for the headers as they go on the wire, whatever the mount order. It may run more than
 * once on a response: see `FinalHead`.
 *
 * Like a `HeadHook`, a rule is made once and is given each response's state, and the rules of one
 * response are a linked list. Closures in arrays would be plainer, but they were measured to add a
 * sixth to what the filters cost.
 */
export interface FinalRule<State> {
  /** Opens the report if the rule throws. */
  readonly label: string;
  readonly turn: (typeof Turn)[keyof typeof Turn];
  run(exchange: Exchange, state: State): void;
}

interface RuleLink {
  readonly rule: FinalRule<unknown>;
  readonly state: unknown;
  next: RuleLink | undefined;
}

interface ListenerLink {
  readonly listener: (state: unknown) => void;
  readonly state: unknown;
  readonly context: AsyncResource;
  next: ListenerLink | undefined;
}

/** One request and its response, as the filters see them. */
export class Exchange extends HostResponse {
  readonly headers: Headers = new Headers(this.res);
  readonly shared: Shared = new Shared();
  #rules: RuleLink | undefined;
  #closeListeners: ListenerLink | undefined;
  #ruleFailed = false;

  /**
   * Runs a rule on the head after every middleware has had its turn. If it throws, a 500 goes out.
   */
  onFinalHead<State>(rule: FinalRule<State>, state: State): void {
    let before: RuleLink | undefined;
    let next = this.#rules;
    for (; next && next.rule.turn <= rule.turn; next = next.next) before = next;
    if (before) before.next = { rule, state, next };
    else this.#rules = { rule, state, next };
    this.watchFinalHead();
  }

  /**
   * Calls `listener` once, in the present async context, when the response or its client is gone.
   */
  onClose<State = void>(listener: (state: State) => void, state?: State): void {
    const context = new AsyncResource("HttpFilters");
    const link = { listener, state, context, next: undefined } as ListenerLink;
    let last = this.#closeListeners;
    while (last?.next) last = last.next;
    if (last) last.next = link;
    else this.#closeListeners = link;
    this.watchClose();
  }

  turnIntoFailure(): string {
    this.replaced = true;
    return turnIntoFailure(this);
  }

  protected runFinalRules(which: "all" | "withholding"): boolean {
    for (let link = this.#rules; link && !this.#ruleFailed; link = link.next) {
      if (which === "withholding" && link.rule.turn !== Turn.withhold) break;
      try {
        link.rule.run(this, link.state);
      } catch (error) {
        report(link.rule.label, error, this.req, MEND_CALLBACK);
        this.#ruleFailed = true;
      }
    }
    // A failure stands for every later run too, since middleware may have added to the head since.
    if (this.#ruleFailed) turnIntoFailure(this, "");
    return !this.#ruleFailed;
  }

  protected runCloseListeners(): void {
    let link = this.#closeListeners;
    this.#closeListeners = undefined;
    for (; link; link = link.next)
      link.context.runInAsyncScope(link.listener, undefined, link.state);
  }
}

export function findExchange(res: ServerResponse): Exchange | undefined {
  return attachedTo(res);
}

/** The exchange of a response. The first filter to ask for it starts the interception. */
export function exchangeOf(req: IncomingMessage, res: ServerResponse): Exchange {
  const found = findExchange(res);
  if (!found) return new Exchange(req, res);
  found.req = req;
  return found;
}

/** A value that one filter keeps for each response, where all of its mounts can find it. */
export class PerResponse<Value> {
  readonly #key = Symbol();

  get(exchange: Exchange): Value | undefined {
    return (exchange as unknown as Record<symbol, Value>)[this.#key];
  }

  set(exchange: Exchange, value: Value): Value {
    (exchange as unknown as Record<symbol, Value>)[this.#key] = value;
    return value;
  }
}
