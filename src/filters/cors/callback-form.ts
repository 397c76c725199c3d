// Calls functions that were written for npm's `cors`, which passes a callback as the second
// argument.

import { isThenable } from "../../core/callbacks.js";

type Callback = (error: unknown, value?: unknown) => void;

/** The name of the second parameter, and all that follows the list of parameters. */
const SIGNATURE = /^[^(=]*\(\s*[\w$]+[^,()]*,\s*([\w$]+)[^()]*\)(.*)$/s;

/** Returns a test for what a function's source does with its second parameter, and that name. */
function secondParameterOf(
  fn: object,
): { name: string; isFollowedBy(pattern: string): boolean } | undefined {
  const [, name, body = ""] = SIGNATURE.exec(String(fn)) ?? [];
  if (name === undefined) return undefined;
  const use = `(?<![\\w$.])${name.replaceAll("$", "\\$")}(?![\\w$])`;
  return { name, isFollowedBy: (pattern) => new RegExp(use + pattern).test(body) };
}

/** Our own `origin` function takes the request there, so only its source tells the two apart. */
export function takesCallback(origin: object): boolean {
  const parameter = secondParameterOf(origin);
  if (!parameter) return false;
  // Nobody calls a request as `name(null, true)` or `name(new Error())`.
  const isCalled = parameter.isFollowedBy(String.raw`\(\s*(?:new |void |[\w$]+\s*,)`);
  return isCalled || /^(?:callback|cb|done)$/.test(parameter.name);
}

/**
 * Turns such a function into one that returns a promise. Only its first answer counts.
 *
 * It may be one of ours that only looks like that, so a returned value that `isAnswer` counts too.
 * But `(origin, cb) => events.emit("check", origin, cb)` returns `true` long before its answer. So
 * from a function that plainly uses its callback, only a returned `false` counts.
 */
export function promisified<Argument>(
  fn: (argument: Argument, callback: never) => unknown,
  isAnswer: (returned: unknown) => boolean,
): (argument: Argument) => Promise<unknown> {
  const parameter = secondParameterOf(fn);
  const neverCallsBack = parameter?.isFollowedBy("") === false && !/\barguments\b/.test(String(fn));
  const plainlyCallsBack = parameter?.isFollowedBy(
    String.raw`(?:\(\s*(?:null|undefined|void|new|e|err|error)\b|\s*[,)](?!\s*=>))`,
  );
  const counts = (returned: unknown): boolean =>
    neverCallsBack || returned === false || (!plainlyCallsBack && isAnswer(returned));

  return (argument) =>
    new Promise((resolve, reject) => {
      const callback: Callback = (error, value) => (error ? reject(error) : resolve(value));
      const onReturn = (returned: unknown): void => {
        if (counts(returned)) resolve(isAnswer(returned) ? returned : undefined);
      };
      const returned = fn(argument, callback as never);
      if (isThenable(returned)) returned.then(onReturn, reject);
      else onReturn(returned);
    });
}
