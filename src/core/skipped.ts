// `when` can keep a filter from one user's request for a URL, although that filter marked the copy
// which a cache holds for another. This lets the filter still have a say in the 304.

import type { IncomingMessage, ServerResponse } from "node:http";

type Duty = (req: IncomingMessage, res: ServerResponse) => void;

const duties = new WeakMap<object, Duty>();

/** Names what is still to be done for a request that skips `middleware`, and returns that. */
export function ifSkipped<Step extends object>(duty: Duty, middleware: Step): Step {
  duties.set(middleware, duty);
  return middleware;
}

/** What is to be done for a request that skips all of `steps`. */
export function dutyOf(steps: readonly object[]): Duty {
  const all = steps.flatMap((step) => duties.get(step) ?? []);
  return (req, res) => {
    for (const duty of all) duty(req, res);
  };
}
