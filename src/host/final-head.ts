// The last moment at which a host lets the headers change, after every other middleware's wrapper.

import type { ServerResponse } from "node:http";
import { serverOf } from "./connection.js";
import { currentFields, fieldsOf, isTableOf, setFields } from "./header-store.js";
import { trapProperty } from "./members.js";
import type { Members, Method, Transport } from "./types.js";

/** `trusted` has been seen to work on this server, `unproven` has not, and `none` does not exist. */
export type Hook = "trusted" | "unproven" | "none";

export interface Finalizer extends Transport {
  /** Has the last word on the head. False means that it is now that of an empty 500. */
  finalize(): boolean;
  /** The `_storeHeader` that `res` had before. */
  serialise: Method | undefined;
}

const verdicts = new WeakMap<object, Hook>();

/** Notes what this server's hook proved to be. */
export function judgeHook({ req }: Transport, verdict: Hook): void {
  const server = serverOf(req);
  if (server && verdicts.get(server) !== "none") verdicts.set(server, verdict);
}

/** Prepares the hooks once. The function that it returns puts them on one response. */
export function finalHeadHook(find: (res: ServerResponse) => Finalizer): (on: Finalizer) => Hook {
  function storeHeader(this: ServerResponse, statusLine: string, fields: unknown): void {
    const target = find(this);
    const live = isTableOf(this, fields);
    // Until a header has been set, Node sends the arguments of `writeHead` without storing them.
    if (!live && fields && this.getHeaderNames().length === 0) setFields(this, fieldsOf(fields));
    const ok = target.finalize();
    if (!ok) (this as unknown as Members)._hasBody = false;
    const line = ok ? statusLine : "HTTP/1.1 500 Internal Server Error\r\n";
    target.serialise?.call(this, line, live ? fields : currentFields(this));
  }

  return (target) => {
    if (target.stream) return hookHttp2(target);
    const members = target.res as unknown as Members;
    const server = serverOf(target.req);
    const verdict = (server && verdicts.get(server)) ?? "unproven";
    if (target.kind === "stub" || verdict === "none") return "none";
    target.serialise = members._storeHeader as Method;
    members._storeHeader = storeHeader;
    if (verdict === "unproven") hookUnproven(target);
    return verdict;
  };
}

function hookHttp2(target: Finalizer): Hook {
  const stream = target.stream as NonNullable<Transport["stream"]>;
  const { respond } = stream;
  // It is named before it is assigned. V8 allocates a function written straight into a property
  // in the old generation, where it keeps the whole request alive until a full collection.
  const hook: typeof respond = (fields, options) => {
    if (target.finalize()) return respond.call(stream, fields, options);
    stream.write = (...args: unknown[]) => {
      const done = args.at(-1);
      if (typeof done === "function") process.nextTick(done);
      return true;
    };
    respond.call(stream, { ...target.res.getHeaders(), ":status": 500 }, options);
  };
  stream.respond = hook;
  return "trusted";
}

/** Bun never calls `_storeHeader`. It sets `_header` to a space, and reads the headers afterwards. */
function hookUnproven(target: Finalizer): void {
  const { res, serialise } = target;
  target.serialise = (...args) => {
    judgeHook(target, "trusted");
    return serialise?.apply(res, args);
  };
  let called = false;
  trapProperty(res, "_header", {
    set(header, assign) {
      const first = header === " " && !called;
      called ||= first;
      if (first && !target.finalize()) {
        // The status has been taken, and the body may be on its way: the 500 must get there first.
        const host = Object.getPrototypeOf(res);
        host.writeHead.call(res, 500, "Internal Server Error");
        host.end.call(res.on("error", () => {}));
      }
      assign(header);
    },
  });
}
