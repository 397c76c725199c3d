import { EventEmitter } from "node:events";
import type { Interception } from "./interception.js";

type Subscribe = (event: string | symbol, listener: (...args: unknown[]) => void) => unknown;

/**
 * Lets stages make the handler wait. Its `drain` listeners are kept apart from those on `res`, and
 * the socket's `drain` travels up the chain to them. Emitting on `res` would not do: `compression`
 * moves those listeners to its own stream, and takes that event as leave to write to the socket.
 */
export function relayDrain(interception: Interception): void {
  if (interception.onDrain) return;
  const { res } = interception.exchange;
  const upstream = new EventEmitter();
  // Functions are named before they are assigned, for the reason given in `hookSerialisation`.
  const onDrain = (): boolean => upstream.emit("drain");
  interception.onDrain = onDrain;
  res.on("drain", () => interception.outlet.previous.drain());

  const methods = res as unknown as Record<string, Subscribe>;
  // `once` is built on `on` and `removeListener`.
  for (const name of ["on", "addListener", "prependListener", "off", "removeListener"] as const) {
    const original = methods[name] as Subscribe;
    const relayed: Subscribe = (event, listener) => {
      if (event !== "drain") return original.call(res, event, listener);
      upstream[name](event, listener);
      // The listener may date from before we were mounted.
      if (name === "off" || name === "removeListener") original.call(res, event, listener);
      return res;
    };
    methods[name] = relayed;
  }
}
