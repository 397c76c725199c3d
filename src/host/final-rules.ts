// A final rule runs just before header serialization, after all other middleware. The hook for
// that is in final-head.ts.

/** The order of the rules. */
export const FinalStep = {
  /** This is first, since the cache policy depends on the cookies that are left. */
  removeCookies: 0,
  tightenPolicy: 1,
  /** The policy is final, and a 304 still has the headers of its body. */
  inspect: 2,
  changeHeaders: 3,
  useResult: 4,
} as const;

/** One of a response's rules, in a linked list. A sorted array was measured to be slower. */
export interface FinalRule {
  /** An error that it throws is reported under this name. */
  readonly label: string;
  readonly step: number;
  readonly run: (state: never) => void;
  readonly state: unknown;
  next: FinalRule | undefined;
}

/** Puts `rule` last among those of its step, and returns the first of the list. */
export function withRule(first: FinalRule | undefined, rule: FinalRule): FinalRule {
  if (!first || first.step > rule.step) {
    rule.next = first;
    return rule;
  }
  first.next = withRule(first.next, rule);
  return first;
}
