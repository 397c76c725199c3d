// Replacing a member of an object that belongs to the host.

import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import type { Socket } from "node:net";

export type Method<Result = unknown> = (this: unknown, ...args: unknown[]) => Result;

/** An object whose members are read or replaced by name. */
export type Members = Record<string | symbol, unknown>;

/** Puts `wrap(original)` in place of each of these methods that `target` has. */
export function wrapMethods(
  target: object,
  names: readonly string[],
  wrap: (original: (...args: unknown[]) => unknown, name: string) => Method,
): void {
  const members = target as Members;
  for (const name of names) {
    const original = members[name];
    if (typeof original === "function") members[name] = wrap(original.bind(target), name);
  }
}

interface Traps<Value> {
  get?(actual: Value): Value;
  set?(value: Value, assign: (value: Value) => void): void;
}

/** Intercepts reads and writes of a property. It works on a plain value and on an accessor. */
export function trapProperty<Value>(target: object, name: string, traps: Traps<Value>): void {
  let found: PropertyDescriptor | undefined;
  for (let at = target; at && !found; at = Object.getPrototypeOf(at)) {
    found = Object.getOwnPropertyDescriptor(at, name);
  }
  let value: Value = found?.value;
  const read = (): Value => (found?.get ? found.get.call(target) : value);
  const assign = (next: Value): void => {
    value = next;
    found?.set?.call(target, next);
  };
  Object.defineProperty(target, name, {
    configurable: true,
    enumerable: found?.enumerable,
    get: () => (traps.get ? traps.get(read()) : read()),
    set: (next: Value) => (traps.set ? traps.set(next, assign) : assign(next)),
  });
}

/**
 * Makes a request header read as the current result of `rewrite`. If someone assigns another value
 * to it, that is read as it is.
 */
export function rewriteOnRead(
  headers: IncomingHttpHeaders,
  name: string,
  rewrite: (sent: string) => string,
): void {
  const sent = headers[name];
  if (typeof sent !== "string") return;
  trapProperty(headers, name, { get: (value) => (value === sent ? rewrite(sent) : value) });
}

/**
 * Node sets `req.socket` to `null` when a handler stops reading the body, as by leaving a
 * `for await` loop. Express's `req.ip` then throws. This puts the socket back for one call.
 */
export function withSocket(
  req: IncomingMessage,
  socket: Socket | undefined,
  call: () => void,
): void {
  const isTaken = socket !== undefined && req.socket === null;
  if (isTaken) req.socket = socket;
  try {
    call();
  } finally {
    if (isTaken) (req as { socket: unknown }).socket = null;
  }
}
