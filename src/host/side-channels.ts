// Headers that are sent before or after the others: early hints and trailers.

import type { Exchange } from "../core/exchange.js";
import type { Field } from "../http/fields.js";
import { checkField, fieldsOf, streamOf } from "./header-fields.js";
import { type Members, type Method, wrapMethods } from "./members.js";

/** Returns the fields that may be sent. */
export type FieldFilter = (res: Exchange["res"], fields: Field[]) => Field[];

/** Returns a function that puts one response's early hints and trailers through `filter`. */
export function sideChannelFilter(filter: FieldFilter): (exchange: Exchange) => void {
  const filtered = (res: Exchange["res"], args: unknown[], at: number): unknown[] => {
    const headers = args[at];
    if (typeof headers !== "object" || headers === null) return args;
    const fields = filter(res, fieldsOf(headers));
    // Node 20 writes early hints unchecked, so a line break in one could add a header.
    if (!streamOf(res)) fields.forEach(checkField);
    return args.with(at, Array.isArray(headers) ? fields : Object.fromEntries(fields));
  };
  // Each of the host's methods is wrapped once, and that wrapper is put on every response.
  const wrappers = new WeakMap<object, Method>();
  // On some hosts `writeEarlyHints` calls `writeInformation`, which must not filter them again.
  let sending = false;
  const wrap = (send: unknown, at: number): unknown => {
    if (typeof send !== "function") return send;
    const known = wrappers.get(send);
    if (known) return known;
    const wrapper: Method = function (...args) {
      if (sending) return send.apply(this, args);
      const checked = filtered(this as Exchange["res"], args, at);
      sending = true;
      try {
        return send.apply(this, checked);
      } finally {
        sending = false;
      }
    };
    wrappers.set(send, wrapper);
    return wrapper;
  };

  return ({ res, stream }) => {
    if (stream) {
      wrapMethods(stream, ["additionalHeaders", "sendTrailers"], (send) => {
        return (...args) => send(...filtered(res, args, 0));
      });
      return;
    }
    const members = res as unknown as Members;
    members.addTrailers = wrap(members.addTrailers, 0);
    members.writeEarlyHints = wrap(members.writeEarlyHints, 0);
    if (members.writeInformation) members.writeInformation = wrap(members.writeInformation, 1);
  };
}
