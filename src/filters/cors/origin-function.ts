// npm's `cors` passes `(origin, callback)` where we pass `(origin, req)`. A function written for it
// would call the request and throw, perhaps from a timer, where that would end the process.

import type { IncomingMessage } from "node:http";
import { andThen } from "../../core/callbacks.js";
import type { Warn } from "../../diagnostics/report.js";

export type OriginPredicate<Req> = (origin: string, req: Req) => boolean | PromiseLike<boolean>;

type Predicate = OriginPredicate<IncomingMessage>;

const FIX =
  "origin takes a callback, as in npm's cors. Write (origin, req) => boolean, or return a promise of one.";

/** Unless the function calls its second parameter `req`, it gets a request that is safe to call. */
export function guardOriginFunction(predicate: Predicate, filter: string, warn: Warn): Predicate {
  const second = /^[^(=]*\([^,()]*,\s*(\w+)\s*\)/.exec(String(predicate))?.[1];
  if (second === undefined || /^_?req/i.test(second)) return predicate;
  const isNamedAsCallback = /^(?:cb|callback|done|next)$/.test(second);
  return (origin, req) => {
    let [called, answered] = [false, false];
    const onCall = (): void => {
      called = true;
      if (answered) warn(FIX, req);
    };
    return andThen(predicate(origin, callable(req, onCall)), (allowed) => {
      if (called || (isNamedAsCallback && typeof allowed !== "boolean")) {
        throw new TypeError(`${filter}: ${FIX}`);
      }
      answered = true;
      return allowed;
    });
  };
}

function callable(req: IncomingMessage, onCall: () => void): IncomingMessage {
  return new Proxy(onCall as unknown as IncomingMessage, {
    get: (_target, name) => Reflect.get(req, name),
    set: (_target, name, value) => Reflect.set(req, name, value),
    has: (_target, name) => name in req,
    getPrototypeOf: () => Object.getPrototypeOf(req),
  });
}
