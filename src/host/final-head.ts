// The final head: the headers at the last moment when the host lets them change, after every other
// middleware has had its turn. No host offers that moment in public, so we hook into its insides.

import type { ServerResponse } from "node:http";
import { warnOnce } from "../diagnostics/report.js";
import { attachedTo } from "./attachment.js";
import { serverOf } from "./connection.js";
import { currentFields, fieldsOf, setFields } from "./header-fields.js";
import { isTableOf } from "./header-table.js";
import { trapProperty } from "./members.js";
import type { Members, Method, Transport } from "./types.js";

/** What the final head needs of the response that it belongs to. */
export interface FinalHeadOwner extends Transport {
  readonly finalHead: FinalHead | undefined;
  /** False means that a rule failed, and the head is now that of an empty 500. */
  applyFinalRules(which: "all" | "withholding"): boolean;
}

/**
 * What is known of the hook. Since it is private, it is not relied on until it has been seen to
 * work.
 * - `works`: it has been called on this server. The rules run in the hook.
 * - `unproven`: not yet. The rules that withhold also run earlier, as the head leaves our stages.
 * - `missing`: a response has gone out without it. All the rules also run earlier.
 */
type HookStatus = "works" | "unproven" | "missing";

const statusByServer = new WeakMap<object, HookStatus>();
const warnOfNoHook = warnOnce("This host has no last moment for the headers");

export class FinalHead {
  readonly #owner: FinalHeadOwner;
  readonly #status: HookStatus;
  /** The `_storeHeader` that `res` had before ours. */
  readonly #storeHeader: Method | undefined;
  #hookCalled = false;

  constructor(owner: FinalHeadOwner) {
    const { req, res, kind } = owner;
    this.#owner = owner;
    if (kind === "stub") {
      this.#status = "missing";
    } else if (kind === "http2") {
      this.#status = "works";
      this.#hookRespond();
    } else {
      this.#status = statusByServer.get(serverOf(req) as object) ?? "unproven";
      this.#storeHeader = (res as unknown as Members)._storeHeader as Method;
      (res as unknown as Members)._storeHeader = storeHeader;
      if (this.#status !== "works") this.#hookBun();
    }
  }

  /** The head has passed our stages, and has yet to pass earlier middleware. */
  headLeaving(): void {
    if (this.#status === "works") return;
    this.#owner.applyFinalRules(this.#status === "missing" ? "all" : "withholding");
  }

  /** Earlier middleware and the host have had the head. */
  headWritten(): void {
    const { res, kind } = this.#owner;
    if (kind === "stub") {
      // A stub's headers stay open, so a cookie that earlier middleware has just added is caught.
      this.#owner.applyFinalRules("withholding");
    } else if (!this.#hookCalled) {
      // Earlier middleware may be holding the head, so only the response's end shows a missing
      // hook.
      res.once("finish", () => this.#checkHookWasCalled());
    }
  }

  /** On HTTP/1, Node calls `res._storeHeader` to turn the headers into text. */
  storeHeader(statusLine: string, fields: unknown): void {
    const { res } = this.#owner;
    if (this.#status !== "works") this.#remember("works");
    const isLiveTable = isTableOf(res, fields);
    // Until a header has been set, Node sends the arguments of `writeHead` without storing them.
    if (!isLiveTable && fields && res.getHeaderNames().length === 0) {
      setFields(res, fieldsOf(fields));
    }
    const ok = this.#finalize();
    if (!ok) (res as unknown as Members)._hasBody = false;
    const line = ok ? statusLine : "HTTP/1.1 500 Internal Server Error\r\n";
    this.#storeHeader?.call(res, line, isLiveTable ? fields : currentFields(res));
  }

  /** On HTTP/2, Node hands the live headers to `stream.respond`. */
  #hookRespond(): void {
    const { res } = this.#owner;
    const stream = this.#owner.stream as NonNullable<Transport["stream"]>;
    const { respond } = stream;
    // The function is named before it is assigned. V8 allocates one that is written straight into a
    // property in the old generation, where it keeps the request alive until a full collection.
    const hook: typeof respond = (fields, options) => {
      if (this.#finalize()) return respond.call(stream, fields, options);
      stream.write = (...args: unknown[]) => {
        const done = args.at(-1);
        if (typeof done === "function") process.nextTick(done);
        return true;
      };
      respond.call(stream, { ...res.getHeaders(), ":status": 500 }, options);
    };
    stream.respond = hook;
  }

  /**
   * Bun never calls `_storeHeader`. It sets `_header` to a space, and reads the headers afterwards.
   */
  #hookBun(): void {
    const { res } = this.#owner;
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
    return this.#owner.applyFinalRules("all");
  }

  #checkHookWasCalled(): void {
    if (this.#hookCalled || this.#owner.res.destroyed || this.#owner.kind === "http2") return;
    this.#remember("missing");
    warnOfNoHook(
      "a header that earlier middleware adds late, such as a cookie, is not checked. Mount cookieAllowlist and cacheControl before the session.",
      this.#owner.req,
    );
  }

  #remember(status: HookStatus): void {
    const server = serverOf(this.#owner.req);
    if (server) statusByServer.set(server, status);
  }
}

function storeHeader(this: ServerResponse, statusLine: string, fields: unknown): void {
  attachedTo<FinalHeadOwner>(this).finalHead?.storeHeader(statusLine, fields);
}
