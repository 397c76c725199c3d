// The final rules run on the status and headers (the "head") just before header serialization,
// after all other middleware. No host has a public hook there, so we use private ones.

import type { ServerResponse } from "node:http";
import type { Exchange } from "../core/exchange.js";
import { warnOnce } from "../diagnostics/report.js";
import { findExchange } from "./attachment.js";
import { currentFields, fieldsOf, setFields } from "./header-fields.js";
import { tableOf } from "./header-table.js";
import { type Members, type Method, trapProperty } from "./members.js";

/** What runs the final rules on one response. */
export interface FinalHead {
  /** The headers have passed our stages, and have yet to pass earlier middleware. */
  headLeaving?(): void;
  /** The headers have passed earlier middleware and the host. */
  headWritten?(): void;
  /** On HTTP/1, Node is about to serialize the headers. */
  storeHeader?(statusLine: string, fields: unknown): void;
}

/**
 * The hook is private, so we do not rely on it until we have seen it work.
 * - `works`: it has been called on this server. The rules run in the hook.
 * - `unproven`: not yet. Cookies are also removed earlier, as the headers leave our stages.
 * - `missing`: a response has gone out without it. All the rules also run earlier.
 */
type HookStatus = "works" | "unproven" | "missing";

export const IS_BUN: boolean = "bun" in process.versions;

const statusByServer = new WeakMap<object, HookStatus>();
const warnOfNoHook = warnOnce("Cannot hook header serialization on this runtime");

export class Http1FinalHead implements FinalHead {
  readonly #exchange: Exchange;
  readonly #server: object;
  readonly #status: HookStatus;
  /** The `_storeHeader` that `res` had before ours. */
  readonly #storeHeader: Method | undefined;
  #hookCalled = false;

  constructor(exchange: Exchange, server: object = {}) {
    const res = exchange.res as unknown as Members;
    this.#exchange = exchange;
    this.#server = server;
    this.#status = statusByServer.get(server) ?? "unproven";
    this.#storeHeader = res._storeHeader as Method;
    res._storeHeader = storeHeader;
    if (IS_BUN) this.#hookBun();
  }

  headLeaving(): void {
    if (this.#status === "works") return;
    this.#exchange.applyFinalRules(this.#status === "missing" ? "all" : "cookies");
  }

  headWritten(): void {
    // Earlier middleware may delay the headers, so only the response's end shows a missing hook.
    if (!this.#hookCalled) this.#exchange.res.once("finish", () => this.#checkHookWasCalled());
  }

  /** Node calls `res._storeHeader` to serialize the headers. */
  storeHeader(statusLine: string, fields: unknown): void {
    const { res } = this.#exchange;
    if (this.#status !== "works") statusByServer.set(this.#server, "works");
    const isLiveTable = Boolean(fields) && fields === tableOf(res);
    // Until a header has been set, Node sends the arguments of `writeHead` without storing them.
    if (!isLiveTable && fields && res.getHeaderNames().length === 0) {
      setFields(res, fieldsOf(fields));
    }
    const ok = this.#finalize();
    if (!ok) (res as unknown as Members)._hasBody = false;
    const line = ok ? statusLine : "HTTP/1.1 500 Internal Server Error\r\n";
    this.#storeHeader?.call(res, line, isLiveTable ? tableOf(res) : currentFields(res));
  }

  /**
   * Bun never calls `_storeHeader`. It sets `_header` to a space, and reads the headers afterwards.
   * On Node, even one response with this trap would make V8 slower on all that follow.
   */
  #hookBun(): void {
    const { res } = this.#exchange;
    trapProperty(res, "_header", {
      set: (header, assign) => {
        if (header === " " && !this.#hookCalled && !this.#finalize()) {
          // Bun has read the status already, and may be about to write the body. So the 500 is sent
          // here and now, through Bun's own methods.
          const prototype = Object.getPrototypeOf(res);
          prototype.writeHead.call(res, 500, "Internal Server Error");
          prototype.end.call(res.on("error", () => {}));
        }
        assign(header);
      },
    });
  }

  #finalize(): boolean {
    this.#hookCalled = true;
    return this.#exchange.applyFinalRules("all");
  }

  #checkHookWasCalled(): void {
    if (this.#hookCalled || this.#exchange.res.destroyed) return;
    statusByServer.set(this.#server, "missing");
    warnOfNoHook(
      "a header that earlier middleware adds late, such as a cookie, is not checked. Mount cookieAllowlist and cacheControl before the session.",
      this.#exchange.req,
    );
  }
}

function storeHeader(this: ServerResponse, statusLine: string, fields: unknown): void {
  findExchange(this)?.finalHead?.storeHeader?.(statusLine, fields);
}
