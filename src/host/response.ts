import type { IncomingMessage, ServerResponse } from "node:http";
import type { ServerHttp2Stream } from "node:http2";
import { warnOnce } from "../diagnostics/report.js";
import { isFixedContent, isLiveStream } from "../http/fields.js";
import { allowCompression, forbidCompression } from "./compression.js";
import {
  breakConnection,
  isClosed,
  kindOf,
  streamOf,
  wasAborted,
  watchClose,
} from "./connection.js";
import { prepareForProperties } from "./express.js";
import { type Finalizer, finalHeadHook, type Hook, judgeHook } from "./final-head.js";
import { replaceTable } from "./header-store.js";
import { Interception, type InterceptionOwner, sendersFor } from "./interception.js";
import { trapProperty } from "./members.js";
import type { Senders } from "./outlet.js";
import { ignoreHandler, interceptDestroy } from "./pretence.js";
import { type BodyKind, releaseSources } from "./sources.js";
import { completeStub } from "./stubs.js";
import type { HostKind, Method } from "./types.js";

const STATE = Symbol("http-filters");

type Carrier = ServerResponse & { [STATE]?: HostResponse };

export function findResponse(res: ServerResponse): HostResponse | undefined {
  return (res as Carrier)[STATE];
}

const stateOf = findResponse as (res: ServerResponse) => HostResponse;
const hookFinalHead = finalHeadHook(stateOf);
const warnOfNoHook = warnOnce("This host has no last moment for the headers");
const warnOfBypass = warnOnce("The filters were skipped");

/** The methods of the first interception on any response, of the second, and so on. */
const SENDERS: Senders[] = [];

function sendersAt(level: number): Senders {
  SENDERS[level] ??= sendersFor((res) => {
    let found = stateOf(res).outermost;
    for (let at = 0; at < level; at++) found = found.inner as Interception;
    return found;
  });
  return SENDERS[level];
}

function onClose(this: ServerResponse): void {
  stateOf(this).close();
}

/** The owner of one response's state. The core extends it with what happens at each moment. */
export abstract class HostResponse implements InterceptionOwner, Finalizer {
  /** The request that the filters were given. `res.req` may be a stand-in. */
  req: IncomingMessage;
  readonly res: ServerResponse;
  readonly kind: HostKind;
  readonly stream: ServerHttp2Stream | undefined;
  /** The interception nearest the client. Usually it is the only one. */
  readonly outermost: Interception;
  /** The status on the wire, once the head has gone out. */
  sentStatus: number | undefined;
  /** Keeps middleware mounted before us from compressing a 206 or a 304. */
  protectsParts = false;
  /** A mock has kept the body to itself, so what passes the stages is not it. */
  bodyHidden = false;
  serialise: Method | undefined;
  #innermost: Interception;
  #levels = 1;
  /** Whose response the client gets. `nobody` is after we have broken the connection. */
  #author: "handler" | "filter" | "nobody" = "handler";
  #body: BodyKind = "unknown";
  #hook: Hook | undefined;
  #finalized = false;
  #guarded = false;
  #closing: "unwatched" | "watched" | "done" = "unwatched";

  constructor(req: IncomingMessage, res: ServerResponse) {
    this.req = req;
    this.res = res;
    this.kind = kindOf(req, res);
    this.stream = this.kind === "http2" ? streamOf(res) : undefined;
    if (this.kind === "stub") completeStub(res);
    else if (this.kind === "http1") prepareForProperties(res);
    (res as Carrier)[STATE] = this;
    this.outermost = this.#innermost = new Interception(this, sendersAt(0), true);
  }

  /**
   * Applies the rules for the final head, or with `safetyOnly` those that may run more than once.
   * False means that one failed, and the head is now that of an empty 500.
   */
  protected abstract applyFinalRules(safetyOnly: boolean): boolean;

  /** The response has ended, or its client has left. */
  protected abstract onceClosed(): void;

  /**
   * Where a filter mounted now belongs. If other middleware has wrapped `res` since the last
   * filter, that is inside the wrapper: a filter mounted after `compression` must see plain text.
   */
  get interception(): Interception {
    const last = this.#innermost;
    // The first stage is about to join.
    if (this.#levels === 1 && last.next === last.outlet && !this.res.headersSent)
      replaceTable(this.res);
    if (!last.wrapped) return last;
    this.#innermost = last.inner = new Interception(this, sendersAt(this.#levels++), false);
    return this.#innermost;
  }

  get answered(): boolean {
    return this.#author === "filter";
  }

  get closed(): boolean {
    return this.#closing === "done" || isClosed(this);
  }

  /** Whether other middleware handles the body, before or after us, and so may compress it. */
  get mayBeEncoded(): boolean {
    let { write } = Object.getPrototypeOf(this.res);
    let at: Interception | undefined = this.outermost;
    for (let level = 0; at; at = at.inner) {
      if (!at.outlet.writesThrough(write)) return true;
      write = sendersAt(level++).write;
    }
    return this.res.write !== write;
  }

  /** Whether a response that is over fell short of its end. */
  get aborted(): boolean {
    if (this.kind === "stub") return this.sentStatus === undefined;
    // A stub for a socket makes `finish` come from within `end`, before Node's flags are set.
    if (this.kind === "detached")
      return this.outermost.outlet.passed !== "all" || this.res.destroyed;
    return wasAborted(this);
  }

  /** A filter's response takes the place of the handler's, which may still be at work. */
  answer(): void {
    if (this.#author !== "handler") return;
    this.#author = "filter";
    ignoreHandler(this.res);
    releaseSources(this.res, () => this.#body);
    this.#guardConnection();
  }

  /** The handler goes on writing as fast as we drop what it writes. */
  flooded(): void {
    if (this.#body === "unknown") this.#body = "flood";
  }

  abort(cause: unknown): void {
    this.#author = "nobody";
    breakConnection(this, cause);
  }

  protected watchFinalHead(): void {
    this.#hook ??= hookFinalHead(this);
  }

  protected watchClose(): void {
    if (this.#closing === "done") process.nextTick(() => this.onceClosed());
    if (this.#closing !== "unwatched") return;
    this.#closing = "watched";
    watchClose(this, onClose);
  }

  // The rest is called by the host's hooks, and by the interceptions.

  close(): void {
    this.#closing = "done";
    this.onceClosed();
  }

  headEntering(streamed: boolean): void {
    const { res } = this;
    if (this.protectsParts && (this.#levels > 1 || this.req.headers.range)) allowCompression(res);
    if (!streamed || this.#body !== "unknown") return;
    if (isLiveStream(res.getHeader("content-type"))) this.#body = "live";
    else if (isFixedContent((name) => res.hasHeader(name))) this.#body = "fixed";
  }

  headLeaving(outermost: boolean, wrapped: boolean): void {
    const { res } = this;
    const isPart = res.statusCode === 206 || res.statusCode === 304;
    if (wrapped && isPart && this.protectsParts) forbidCompression(res);
    // A hook that has not been seen to work is not relied on.
    if (outermost && this.#hook === "unproven") this.#applyRules(true);
    else if (outermost && this.#hook === "none") this.finalize();
  }

  finalize(): boolean {
    const status = this.res.statusCode;
    this.#finalized = true;
    if (this.protectsParts && (status === 206 || status === 304)) allowCompression(this.res);
    return this.#applyRules(false);
  }

  headWritten(): void {
    const { res, kind } = this;
    this.sentStatus ??= res.statusCode;
    if (kind === "stub") {
      // A stub's headers stay open, so what earlier middleware has just added can still be caught.
      if (this.#hook) this.#applyRules(true);
      Object.assign(res, { headersSent: true });
      if (res.statusCode === 101) this.bodyWritten();
    } else if (this.#hook === "none" || (this.#hook && !this.#finalized && res.headersSent)) {
      if (this.closed) return;
      judgeHook(this, "none");
      warnOfNoHook("a header that earlier middleware adds late, such as a cookie, is not checked");
    }
  }

  bodyWritten(): void {
    // A stub may have no events at all.
    if (this.kind === "stub") process.nextTick(() => this.close());
  }

  headBypassed(): void {
    if (this.sentStatus !== undefined) return;
    warnOfBypass("the head was written without res.writeHead, so only the final rules applied");
  }

  /** The handler has finished, and a stage is holding what it sent. */
  endHeld(): void {
    if (this.#guarded) return;
    this.#guardConnection();
    // An adapter takes `writableEnded` to mean that it has the whole response.
    if (this.kind === "detached" || this.kind === "stub") return;
    trapProperty<boolean>(this.res, "writableEnded", { get: (real) => real || this.#holdsEnd() });
  }

  #holdsEnd(): boolean {
    let at: Interception | undefined = this.outermost;
    while (at && !at.holdsEnd) at = at.inner;
    return at !== undefined;
  }

  /** An error that follows a whole response, the handler's or a filter's, must not lose it. */
  #guardConnection(): void {
    if (this.#guarded || this.kind === "stub") return;
    this.#guarded = true;
    const { req, res, kind } = this;
    const { socket } = req;
    interceptDestroy(this, (destroy) => {
      if (this.#author === "nobody" || (kind === "http1" && !socket?.writable)) return false;
      // The connection is sound, and may be serving the client's next request by now.
      if (this.answered && req.complete) return true;
      if (this.closed || !(this.answered || this.#holdsEnd())) return false;
      res.once("finish", destroy);
      return true;
    });
  }

  #applyRules(safetyOnly: boolean): boolean {
    if (this.applyFinalRules(safetyOnly)) return true;
    const { outermost } = this;
    if (outermost.outlet.passed !== "all") outermost.outlet.passed = "dropping";
    this.flooded();
    process.nextTick(() => {
      this.answer();
      outermost.resume(() => outermost.outlet.end(""));
    });
    return false;
  }
}
