import { report, warnOnce } from "../diagnostics/report.js";
import { type Named, show } from "../diagnostics/show.js";
import type { Next, Soon } from "./types.js";

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}

/**
 * Makes a thrown value safe for `next`, which does not take `undefined` or `"route"` for an error.
 */
export function toError(thrown: unknown): object {
  if (typeof thrown === "object" && thrown !== null) return thrown;
  return new Error(`A callback threw ${show(thrown)}`, { cause: thrown });
}

/** Calls a callback whose failure must change nothing. */
export function observe<Args extends unknown[]>(
  label: string,
  req: Named,
  observer: (...args: Args) => unknown,
  ...args: Args
): void {
  const fix = "The response is unchanged. Catch the error in the callback.";
  try {
    const outcome = observer(...args);
    if (isThenable(outcome)) outcome.then(undefined, (error) => report(label, error, req, fix));
  } catch (error) {
    report(label, error, req, fix);
  }
}

/**
 * Calls a user's callback, and passes its result to `proceed`: at once, unless it is a promise. If
 * the callback fails, the error goes to `fail`. Express catches an error from `proceed` itself. But
 * after a promise Express is no longer our caller, so that error goes to `fail` too.
 */
export function ask<Answer>(
  question: () => Soon<Answer>,
  proceed: (answer: Answer) => void,
  fail: Next,
): void {
  const onError = (error: unknown): void => fail(toError(error));
  let answer: Soon<Answer>;
  try {
    answer = question();
  } catch (error) {
    onError(error);
    return;
  }
  if (isThenable(answer)) Promise.resolve(answer).then(proceed).catch(onError);
  else proceed(answer);
}

/**
 * Throws if a callback that we cannot wait for has returned a promise, which would count as true.
 */
export function immediate<Answer>(label: string, req: Named, answer: Answer): Answer {
  if (!isThenable(answer)) return answer;
  answer.then(undefined, (error) => report(label, error, req, "Do not make this callback async."));
  throw new TypeError(`${label} returned a promise, but it must answer synchronously`);
}

/**
 * Reads the results of a synchronous callback that allows something. Only `true` allows, since an
 * empty list of database rows is truthy too. Any other truthy result gets a warning.
 */
export function onlyTrue(label: string): (answer: unknown, req: Named) => boolean {
  const warn = warnOnce(label);
  return (answer, req) => {
    if (immediate(label, req, answer) && answer !== true) warn(notTrue(answer), req);
    return answer === true;
  };
}

/** It names the type alone, since the value may be a user's data. */
export function notTrue(answer: unknown): string {
  return `The function gave a value of type ${typeof answer}, but only true allows. Return a boolean.`;
}

/** Like `then`, but a value that is not a promise goes to `step` at once. */
export function andThen<Value, Result>(
  value: Soon<Value>,
  step: (value: Value) => Soon<Result>,
): Soon<Result> {
  return isThenable(value) ? Promise.resolve(value).then(step) : step(value);
}
