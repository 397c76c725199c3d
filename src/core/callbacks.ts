import { report, warnOnce } from "../diagnostics/report.js";
import { type Named, show } from "../diagnostics/show.js";
import type { MaybePromise, Next } from "./types.js";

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

/** Calls a callback whose errors must not affect the response. */
export function observe<Args extends unknown[]>(
  label: string,
  req: Named | undefined,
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
export function ask<Result>(
  callback: () => MaybePromise<Result>,
  proceed: (result: Result) => void,
  fail: Next,
): void {
  const onError = (error: unknown): void => fail(toError(error));
  let result: MaybePromise<Result>;
  try {
    result = callback();
  } catch (error) {
    onError(error);
    return;
  }
  if (isThenable(result)) Promise.resolve(result).then(proceed).catch(onError);
  else proceed(result);
}

/**
 * Throws if a callback that we cannot wait for has returned a promise, which would count as true.
 */
export function immediate<Result>(label: string, req: Named, result: Result): Result {
  if (!isThenable(result)) return result;
  result.then(undefined, (error) => report(label, error, req, "Do not make this callback async."));
  throw new TypeError(`${label} returned a promise, but it must be synchronous`);
}

/**
 * Checks the results of a synchronous predicate. Only `true` allows, since an
 * empty list of database rows is truthy too. Any other truthy result gets a warning.
 */
export function onlyTrue(label: string): (result: unknown, req: Named) => boolean {
  const warn = warnOnce(label);
  return (result, req) => {
    if (immediate(label, req, result) && result !== true) warn(notTrue(result), req);
    return result === true;
  };
}

/** It names the type alone, since the value may be a user's data. */
export function notTrue(result: unknown): string {
  return `The function returned a value of type ${typeof result}, but only true allows. Return a boolean.`;
}

/** Like `then`, but a value that is not a promise goes to `step` at once. */
export function andThen<Value, Result>(
  value: MaybePromise<Value>,
  step: (value: Value) => MaybePromise<Result>,
): MaybePromise<Result> {
  return isThenable(value) ? Promise.resolve(value).then(step) : step(value);
}
