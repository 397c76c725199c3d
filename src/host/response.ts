import { AsyncResource } from "node:async_hooks";
import { type IncomingMessage, OutgoingMessage, type ServerResponse } from "node:http";
import type { ServerHttp2Stream } from "node:http2";
import { MEND_CALLBACK, report } from "../diagnostics/report.js";
import { isFiniteContent, isLiveStream } from "../http/fields.js";
import { attach, attachedTo, warnIfAnotherCopy } from "./attachment.js";
import { markAsEncoded, removeMark } from "./compression.js";
import { guardConnection } from "./connection-guard.js";
import { uploadAborted } from "./errors.js";
import { type FinalHead, type FinalHeadOwner, Turn } from "./final-head.js";
import { streamOf } from "./header-fields.js";
import { replaceTable } from "./header-table.js";
import { liftHeaderWrappers } from "./header-watch.js";
import { Host, serverOf } from "./host.js";
import { AdapterHost } from "./hosts/adapter.js";
import { Http2Host } from "./hosts/http2.js";
import { StubHost } from "./hosts/stub.js";
import { Interception, type InterceptionOwner } from "./interception.js";
import { trapProperty } from "./members.js";
import type { Outlet } from "./outlet.js";
import { ignoreHandler } from "./pretence.js";
import { type BodyKind, releaseSources } from "./sources.js";

const [HTTP1, HTTP2] = [new Host(), new Http2Host()];
const [ADAPTER, STUB] = [new AdapterHost(), new StubHost()];

function hostOf(req: IncomingMessage, res: ServerResponse): Host {
  if (res instanceof OutgoingMessage) return serverOf(req) ? HTTP1 : ADAPTER;
  return streamOf(res) ? HTTP2 : STUB;
}

function onClose(this: ServerResponse): void {
  attachedTo<HostResponse>(this).close();
}

/** One of a response's final rules, in a linked list. A sorted array was measured to be slower. */
interface RuleLink {
  readonly label: string;
  readonly turn: number;
  readonly run: (state: never) => void;
  readonly state: unknown;
  next: RuleLink | undefined;
}

/** All that we keep of one response: its interceptions, its final rules, and how it has ended. */
export abstract class HostResponse implements InterceptionOwner, FinalHeadOwner {
  /** The request that the filters were given. `res.req` may be a stand-in. */
  req: IncomingMessage;
  readonly res: ServerResponse;
  readonly host: Host;
  readonly stream: ServerHttp2Stream | undefined;
  readonly interceptions: Interception[];
  /** The interception nearest the client. Usually it is the only one. */
  readonly outermost: Interception;
  /** The status that the host has written, once it has. */
  sentStatus: number | undefined;
  /** It is there once a filter has added a final rule. */
  finalHead: FinalHead | undefined;
  /** A stage has put another body in place of the one that it was given. */
  replaced = false;
  /** Keeps `compression` from compressing a 206, whose offsets would then be wrong, or a 304. */
  keepsPartsUncompressed = false;
  /** A `filter` is mounted, which may pipe the body through a compressor. */
  hasCustomFilter = false;
  /** A mock has kept the body to itself, so the stages do not see it. */
  bodyHidden = false;
  /** A filter has responded in the handler's place, and that response is still to be delivered. */
  answered = false;
  /** We have broken the connection. */
  broken = false;
  #rules: RuleLink | undefined;
  #ruleFailed = false;
  #closeListeners: (() => void)[] = [];
  #over = false;
  #bodyKind: BodyKind = "unknown";
  #compressionForbidden = false;
  #connectionGuarded = false;
  #watchingSources = false;

  constructor(req: IncomingMessage, res: ServerResponse) {
    this.req = req;
    this.res = res;
    this.host = hostOf(req, res);
    this.stream = this.host === HTTP2 ? streamOf(res) : undefined;
    // A handler may respond and then call `next`, so that the first filter is reached only now.
    if (res.headersSent) this.sentStatus = res.statusCode;
    this.host.prepare(this);
    attach(res, this);
    this.outermost = new Interception(this, 0);
    this.interceptions = [this.outermost];
  }

  abstract turnIntoFailure(body?: string): string;

  /**
   * The interception that a filter mounted now belongs to. If other middleware has wrapped `res`
   * since the last filter, a new one starts inside that wrapper. That is how a filter mounted after
   * `compression` gets to see plain text.
   */
  get interception(): Interception {
    const { interceptions } = this;
    const last = interceptions[interceptions.length - 1] as Interception;
    const isFirstStage = last === this.outermost && last.next === last.outlet;
    if (isFirstStage && !this.res.headersSent) replaceTable(this.res);
    if (!last.wrapped) return last;
    const inner = new Interception(this, interceptions.length);
    interceptions.push(inner);
    return inner;
  }

  /** The handler has finished, and a stage is delaying the end of its response. */
  get holdsEnd(): boolean {
    return this.interceptions.some(({ progress }) => progress.holdsEnd);
  }

  get closed(): boolean {
    return this.#over || this.host.isClosed(this);
  }

  /** Whether a response that is over was closed by its client or by an error, and not by `end`. */
  get closedEarly(): boolean {
    return this.host.wasAborted(this, this.outermost.progress.endPassed);
  }

  /** Whether the client went without some of the response because of that. */
  get aborted(): boolean {
    return !this.outermost.outlet.sentAll && this.closedEarly;
  }

  /**
   * A filter's response takes the place of the handler's, although the handler may
   * still be at work.
   */
  answer(): void {
    if (this.answered || this.broken) return;
    this.answered = true;
    ignoreHandler(this.res);
    this.releaseSourcesIfUnwanted();
    this.#guardConnection();
    this.host.watchUpload(this, () => this.req.destroy(uploadAborted()));
  }

  /** For when a filter has responded, or is delaying a piped body whose client may leave. */
  releaseSourcesIfUnwanted(): void {
    if (this.#watchingSources) return;
    this.#watchingSources = true;
    const isUnwanted = (): boolean => this.answered || this.broken || this.closed;
    releaseSources(this.res, isUnwanted, () => this.#bodyKind);
  }

  /** We have stopped taking a body that the handler was still busy writing. */
  cutOffBody(): void {
    if (this.#bodyKind === "unknown") this.#bodyKind = "cut off";
  }

  /** Sets a header that keeps `compression` off. That header is removed before it is sent. */
  forbidCompression(): void {
    if (markAsEncoded(this.res)) this.#compressionForbidden = true;
  }

  abort(cause: unknown): void {
    this.answered = false;
    this.broken = true;
    this.host.breakConnection(this, new Error("The response was cut short", { cause }));
  }

  /**
   * Runs a rule on the headers after all other middleware. It may run more than once: see
   * `HookStatus`. If it throws, the error is reported under `label`, and a 500 goes out.
   */
  onFinalHead<State>(label: string, turn: number, run: (state: State) => void, state: State): void {
    let before: RuleLink | undefined;
    let next = this.#rules;
    for (; next && next.turn <= turn; next = next.next) before = next;
    const link = { label, turn, run, state, next };
    if (before) before.next = link;
    else this.#rules = link;
    this.finalHead ??= this.host.watchFinalHead(this);
  }

  /** Calls `listener` once, in this async context, when the response or its client is gone. */
  onClose(listener: () => void): void {
    const context = new AsyncResource("HttpFilters");
    const count = this.#closeListeners.push(() => context.runInAsyncScope(listener));
    if (count > 1) return;
    if (this.closed) process.nextTick(() => this.close());
    else this.host.watchClose(this, onClose);
  }

  // The methods from here on are called only by the other classes in this folder.

  close(): void {
    const listeners = this.#closeListeners;
    this.#over = true;
    this.#closeListeners = [];
    for (const listener of listeners) listener();
  }

  headEntering(streamed: boolean): void {
    const { res } = this;
    // The headers have passed any `compression` mounted after us, and our stages must
    // not see the mark.
    if (this.#compressionForbidden) removeMark(res);
    if (!streamed || this.#bodyKind !== "unknown") return;
    if (isLiveStream(res.getHeader("content-type"))) this.#bodyKind = "live";
    else if (isFiniteContent((name) => res.hasHeader(name))) this.#bodyKind = "finite";
  }

  headLeaving(outlet: Outlet): void {
    const { res, outermost } = this;
    const leadsToHost = outlet.theirs.writeHead === this.host.plainMethods(res).writeHead;
    const isPart = res.statusCode === 206 || res.statusCode === 304;
    if (isPart && !leadsToHost && this.keepsPartsUncompressed) this.forbidCompression();
    if (outlet !== outermost.outlet) return;
    // Another copy of this package would have wrapped `res`, before us or after us.
    if (!leadsToHost || outermost.wrapped) warnIfAnotherCopy(res, this.req);
    this.finalHead?.headLeaving?.();
  }

  headWritten(outlet: Outlet): void {
    if (outlet !== this.outermost.outlet) return;
    this.sentStatus ??= this.res.statusCode;
    this.finalHead?.headWritten?.();
  }

  /** The handler has finished, and a stage is delaying what it sent. */
  endHeld(): void {
    this.#guardConnection();
    // An adapter would take `writableEnded` to mean that it has the whole response.
    if (!this.host.hasConnection) return;
    trapProperty<boolean>(this.res, "writableEnded", { get: (real) => real || this.holdsEnd });
  }

  applyFinalRules(which: "all" | "withholding"): boolean {
    const restoreWrappers = liftHeaderWrappers(this);
    if (which === "all" && this.#compressionForbidden) removeMark(this.res);
    for (let rule = this.#rules; rule && !this.#ruleFailed; rule = rule.next) {
      if (which === "withholding" && rule.turn !== Turn.withhold) break;
      try {
        rule.run(rule.state as never);
      } catch (error) {
        report(rule.label, error, this.req, MEND_CALLBACK);
        this.#ruleFailed = true;
      }
    }
    // A failure stands for every later run too, since middleware may have added headers since.
    if (this.#ruleFailed) this.#sendEmptyFailure();
    restoreWrappers?.();
    return !this.#ruleFailed;
  }

  #sendEmptyFailure(): void {
    const { outermost } = this;
    this.turnIntoFailure("");
    outermost.progress.dropBody();
    this.cutOffBody();
    process.nextTick(() => {
      this.answer();
      outermost.resume(() => outermost.outlet.end(""));
    });
  }

  #guardConnection(): void {
    if (this.#connectionGuarded || this.host.isStub) return;
    this.#connectionGuarded = true;
    guardConnection(this);
  }
}
