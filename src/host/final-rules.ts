// A final rule runs on the headers at the last moment when they can change, after all other
// middleware. final-head.ts finds that moment.

/**
 * The order of the rules. Cookies are removed first, since the cache policy depends on those that
 * are left. Then other headers are changed. The last rules act on the result.
 */
export const FinalStep = {
  removeCookies: 0,
  tightenPolicy: 1,
  changeHeaders: 2,
  useResult: 3,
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

/** Puts `rule` last among those of its step, and gives the first of the list. */
export function withRule(first: FinalRule | undefined, rule: FinalRule): FinalRule {
  if (!first || first.step > rule.step) {
    rule.next = first;
    return rule;
  }
  first.next = withRule(first.next, rule);
  return first;
}
