import { AsyncResource } from "node:async_hooks";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { PolicyRecord } from "../cache-policy/record.js";
import { report } from "../diagnostics/report.js";
import { Headers } from "../headers/headers.js";
import { attachedTo } from "../host/attachment.js";
import { type FinalRule as HostRule, Turn } from "../host/final-head.js";
import { HostResponse } from "../host/response.js";
import { MEND_CALLBACK } from "./callbacks.js";
import { turnIntoFailure } from "./refusal.js";

export { Turn };

export type FinalRule<State> = HostRule<State, Exchange>;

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

/**
 * What one filter tells another about a response, apart from the cache policy. No filter imports
 * another, so this is the whole list. Each comment starts with the field's only writer.
 */
interface Shared {
  /** `cors`: the grant of each one that the request has passed. */
  corsGrants: readonly object[];
  /** `ranges`: it is mounted, so a hit of the content cache can serve a range. */
  rangesMounted: boolean;
  /** `cacheControl`: the names that it is going to add to `Vary`, in lower case. */
  promisedVary: readonly string[];
  /** `contentCache`: it has recorded the body, or supplied it. See `varyHeadersOn`. */
  passedCache: boolean;
}

const NONE: readonly never[] = [];

/** One request and its response, as the filters see them. */
export class Exchange extends HostResponse {
  readonly headers: Headers = new Headers(this.res);
  readonly shared: Shared = {
    corsGrants: NONE,
    rangesMounted: false,
    promisedVary: NONE,
    passedCache: false,
  };
  /** It is there once a filter has had to do with the cache policy. See `policyOf`. */
  policy: PolicyRecord | undefined;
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
