import { report } from "../diagnostics/report.js";
import { show } from "../diagnostics/show.js";
import type { Next } from "./types.js";

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}

/** A thrown value that is safe for `next`, which would read `undefined` or `"route"` as "go on". */
export function toError(thrown: unknown): object {
  if (typeof thrown === "object" && thrown !== null) return thrown;
  return new Error(`A callback threw ${show(thrown)}`, { cause: thrown });
}

/** Calls a callback whose failure must change nothing. */
export function observe<Args extends unknown[]>(
  source: string,
  observer: (...args: Args) => unknown,
  ...args: Args
): void {
  try {
    const outcome = observer(...args);
    if (isThenable(outcome)) outcome.then(undefined, report.bind(undefined, source));
  } catch (error) {
    report(source, error);
  }
}

/**
 * Asks a callback before the handler runs, and goes on with its answer: at once, unless that is a
 * promise. Its failure goes to `fail`; a failure of `proceed` is not ours to catch.
 */
export function ask<Answer>(
  question: () => Answer | PromiseLike<Answer>,
  proceed: (answer: Answer) => void,
  fail: Next,
): void {
  let answer: Answer | PromiseLike<Answer>;
  try {
    answer = question();
  } catch (error) {
    fail(toError(error));
    return;
  }
  if (isThenable(answer)) Promise.resolve(answer).then(proceed, (error) => fail(toError(error)));
  else proceed(answer);
}

/** The answer of a callback that cannot be waited for. A promise would read as a yes, so it throws. */
export function immediate<Answer>(source: string, answer: Answer): Answer {
  if (!isThenable(answer)) return answer;
  answer.then(undefined, report.bind(undefined, source));
  throw new TypeError(`${source} returned a promise, but it must answer synchronously`);
}

/** Goes on with a value at once, or with a promise's when it has one. */
export function andThen<Value, Result>(
  value: Value | PromiseLike<Value>,
  step: (value: Value) => Result | PromiseLike<Result>,
): Result | PromiseLike<Result> {
  return isThenable(value) ? Promise.resolve(value).then(step) : step(value);
}
