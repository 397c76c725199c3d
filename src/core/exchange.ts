import { AsyncResource } from "node:async_hooks";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { ServerHttp2Stream } from "node:http2";
import type { PolicyRecord } from "../cache-policy/record.js";
import { FIX_CALLBACK, report } from "../diagnostics/report.js";
import { Headers } from "../headers/headers.js";
import { attach, findExchange, warnIfAnotherCopy } from "../host/attachment.js";
import { markAsEncoded, removeMark } from "../host/compression.js";
import { guardConnection } from "../host/connection-guard.js";
import type { Destination } from "../host/destination.js";
import { hostOf } from "../host/detect.js";
import { uploadAborted } from "../host/errors.js";
import type { FinalHead } from "../host/final-head.js";
import { type FinalRule, FinalStep, withRule } from "../host/final-rules.js";
import { ignoreHandler, showEnded } from "../host/handler-view.js";
import { replaceTable } from "../host/header-table.js";
import { liftHeaderWrappers } from "../host/header-watch.js";
import type { Host } from "../host/host.js";
import { Interception } from "../host/interception.js";
import { type BodyKind, bodyKindOf, releaseSources } from "../host/sources.js";
import { stopHandler } from "../host/stop-handler.js";
import { turnIntoFailure } from "./refusal.js";

export { FinalStep, findExchange };

/** The exchange of a response. The first filter to ask for it creates it. */
export function exchangeOf(req: IncomingMessage, res: ServerResponse): Exchange {
  const found = findExchange(res);
  if (!found) return new Exchange(req, res);
  found.req = req;
  return found;
}

/**
 * What filters keep for one response. It is also how they work together, since no filter imports
 * another. Each field is declared by the file that writes it, and any filter may read it:
 *
 *     declare module "../../core/exchange.js" {
 *       interface Shared {
 *         clock?: Clock;
 *       }
 *     }
 */
// biome-ignore lint/suspicious/noEmptyInterface: its fields come from declaration merging
export interface Shared {}

/** One request and its response, with all that we keep about them. */
export class Exchange {
  /** The request that the filters were given. `res.req` may be a stand-in. */
  req: IncomingMessage;
  readonly res: ServerResponse;
  readonly headers: Headers;
  readonly shared: Shared = {};
  /** Created by the first filter that touches the cache policy. See `policyOf`. */
  policy: PolicyRecord | undefined;

  // How the response is sent.
  readonly host: Host;
  /** Only on HTTP/2. */
  readonly stream: ServerHttp2Stream | undefined;
  /**
   * The first is nearest the client. Each next one began after other middleware had wrapped `res`.
   */
  interceptions: Interception[] = [];
  /** The header serialization hook, which runs the final rules. Created with the first rule. */
  finalHead: FinalHead | undefined;
  #finalRules: FinalRule | undefined;
  #finalRuleFailed = false;

  // What happens to its body.
  /** A stage has put another body in place of the one that it was given. */
  replaced = false;
  /** A `filter` is mounted, which may pipe the body through a compressor. */
  hasCustomFilter = false;
  /** A mock response does not pass its body to `end`, so the stages do not see it. */
  bodyHidden = false;
  /** Keeps `compression` from compressing a 206, whose offsets would then be wrong, or a 304. */
  keepsPartsUncompressed = false;
  #compressionForbidden = false;
  #bodyKind: BodyKind = "unknown";
  #watchingSources = false;

  // How it ends.
  /** The status that the host has written, once it has. */
  sentStatus: number | undefined;
  /** A filter has responded in the handler's place, and that response is still to be delivered. */
  takenOver = false;
  /** That response is over, and the handler has not ended. Its writes now fail with this. */
  writeError: Error | undefined;
  /** We have destroyed the connection. */
  broken = false;
  #connectionGuarded = false;
  #closeListeners: (() => void)[] = [];
  #over = false;

  constructor(req: IncomingMessage, res: ServerResponse) {
    this.req = req;
    this.res = res;
    this.headers = new Headers(res);
    this.host = hostOf(req, res);
    this.stream = this.host.streamOf(res);
    this.host.prepare(this);
    attach(res, this);
  }

  /**
   * The first interception, which is usually the only one. It starts when a filter first needs it,
   * so a filter that just sends a response pays for none.
   */
  get outermost(): Interception {
    return this.interceptions[0] ?? this.#intercept();
  }

  // Hooks into the response. For those on the headers and the body, see stage.ts.

  /**
   * The interception that a filter mounted now belongs to. If other middleware has wrapped `res`
   * since the last filter, a new one starts inside that wrapper. That is how a filter mounted after
   * `compression` gets to see plain text.
   */
  get interception(): Interception {
    const { outermost, interceptions } = this;
    const last = interceptions[interceptions.length - 1] as Interception;
    const isFirstStage = last === outermost && last.next === last.destination;
    if (isFirstStage && !this.res.headersSent) replaceTable(this.res);
    if (!last.wrapped) return last;
    const inner = new Interception(this, interceptions.length);
    interceptions.push(inner);
    return inner;
  }

  /**
   * Runs a rule on the headers after all other middleware. It may run more than once: see
   * `HookStatus`. If it throws, the error is reported under `label`, and a 500 goes out.
   */
  onFinalHead<State>(label: string, step: number, run: (state: State) => void, state: State): void {
    this.#finalRules = withRule(this.#finalRules, { label, step, run, state, next: undefined });
    if (this.finalHead) return;
    // The hook relies on an interception to say when the headers have left the stages.
    this.#intercept();
    this.finalHead = this.host.watchFinalHead(this);
  }

  /** Calls `listener` once, in this async context, when the response or its client is gone. */
  onClose(listener: () => void): void {
    const context = new AsyncResource("HttpFilters");
    const count = this.#closeListeners.push(() => context.runInAsyncScope(listener));
    if (count > 1) return;
    if (this.closed) process.nextTick(() => this.close());
    else this.host.watchClose(this, closeExchange);
  }

  // How far the response has got.

  /** The handler has finished, and a stage is delaying the end of its response. */
  get delaysEnd(): boolean {
    return this.interceptions.some(({ progress }) => progress.delaysEnd);
  }

  /** Whether any filter or other middleware is going to see the headers before they are sent. */
  get isWatched(): boolean {
    const { res, host } = this;
    return this.interceptions.length > 0 || res.writeHead !== host.plainMethods(res).writeHead;
  }

  /** The response is over, or its client has left. */
  get closed(): boolean {
    return this.#over || this.host.isClosed(this);
  }

  /** Whether a response that is over was closed by its client or by an error, and not by `end`. */
  get closedEarly(): boolean {
    return this.host.wasAborted(this, this.outermost.progress.endPassed);
  }

  /** Whether the client missed part of the response because it closed early. */
  get aborted(): boolean {
    return !this.outermost.destination.sentAll && this.closedEarly;
  }

  // Replacing the handler's response.

  /**
   * A filter's response replaces the handler's, although the handler may still be running.
   */
  takeOver(): void {
    if (!this.takenOver) this.host.watchOwnResponse(this, () => this.#stopHandler());
    this.takenOver = true;
    ignoreHandler(this.res);
    this.releaseSourcesIfUnwanted();
    this.#guardConnection();
  }

  /** Sets the status and headers of a 500, and returns its body. */
  turnIntoFailure(body = "Internal Server Error"): string {
    this.replaced = true;
    return turnIntoFailure(this, body);
  }

  /**
   * Destroys the connection, so that the client cannot mistake a partial response for a whole one.
   */
  abort(cause: unknown): void {
    this.takenOver = false;
    this.broken = true;
    this.host.breakConnection(this, new Error("The response was cut short", { cause }));
    this.#stopHandler();
  }

  /** For when a filter has responded, or is delaying a piped body whose client may leave. */
  releaseSourcesIfUnwanted(): void {
    if (this.#watchingSources) return;
    this.#watchingSources = true;
    const isUnwanted = (): boolean => this.takenOver || this.broken || this.closed;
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

  // src/host calls these as the response makes its way out, in this order.

  /** The headers are about to enter the stages of an interception. */
  headEntering(streamed: boolean): void {
    // They have passed any `compression` mounted after us, and our stages must not see the mark.
    if (this.#compressionForbidden) removeMark(this.res);
    if (streamed && this.#bodyKind === "unknown") this.#bodyKind = bodyKindOf(this.res);
  }

  /** The handler has finished, and a stage is delaying what it sent. */
  endDelayed(): void {
    this.#guardConnection();
    // An adapter would take `writableEnded` to mean that it has the whole response.
    if (this.host.hasConnection) showEnded(this);
  }

  /** The headers have passed those stages, and now go to earlier middleware or to the host. */
  headLeaving(destination: Destination): void {
    const { res, outermost } = this;
    const leadsToHost = destination.theirs.writeHead === this.host.plainMethods(res).writeHead;
    const isPart = res.statusCode === 206 || res.statusCode === 304;
    if (isPart && !leadsToHost && this.keepsPartsUncompressed) this.forbidCompression();
    if (destination !== outermost.destination) return;
    // Another copy of this package would have wrapped `res`, before us or after us.
    if (!leadsToHost || outermost.wrapped) warnIfAnotherCopy(res, this.req);
    this.finalHead?.headLeaving?.();
  }

  /** False means that a rule has failed, and that the response is now an empty 500. */
  applyFinalRules(which: "all" | "cookies"): boolean {
    const restoreWrappers = liftHeaderWrappers(this);
    if (which === "all" && this.#compressionForbidden) removeMark(this.res);
    for (let rule = this.#finalRules; rule && !this.#finalRuleFailed; rule = rule.next) {
      if (which === "cookies" && rule.step !== FinalStep.removeCookies) break;
      try {
        rule.run(rule.state as never);
      } catch (error) {
        report(rule.label, error, this.req, FIX_CALLBACK);
        this.#finalRuleFailed = true;
      }
    }
    // A failure also applies to every later run, since middleware may have added headers since.
    if (this.#finalRuleFailed) this.#sendEmptyFailure();
    restoreWrappers?.();
    return !this.#finalRuleFailed;
  }

  /** The headers have passed earlier middleware and the host. */
  headWritten(destination: Destination): void {
    if (destination !== this.outermost.destination) return;
    this.sentStatus ??= this.res.statusCode;
    this.finalHead?.headWritten?.();
  }

  close(): void {
    const listeners = this.#closeListeners;
    this.#over = true;
    this.#closeListeners = [];
    for (const listener of listeners) listener();
  }

  #intercept(): Interception {
    if (this.interceptions.length === 0) {
      // A handler may respond and then call `next`, so that the first filter is reached only now.
      if (this.res.headersSent) this.sentStatus = this.res.statusCode;
      this.interceptions = [new Interception(this, 0)];
    }
    return this.interceptions[0] as Interception;
  }

  #stopHandler(): void {
    const innermost = this.interceptions.at(-1);
    if (innermost && !innermost.progress.ended)
      this.writeError ??= stopHandler(this.res, innermost.errorListeners);
  }

  #sendEmptyFailure(): void {
    const { outermost } = this;
    this.turnIntoFailure("");
    outermost.progress.dropBody();
    this.cutOffBody();
    process.nextTick(() => {
      this.takeOver();
      outermost.resume(() => outermost.destination.end(""));
    });
  }

  #guardConnection(): void {
    if (this.#connectionGuarded || this.host.isStub) return;
    this.#connectionGuarded = true;
    guardConnection(this);
    this.host.watchUpload(this, () => this.req.destroy(uploadAborted()));
  }
}

function closeExchange(this: ServerResponse): void {
  findExchange(this)?.close();
}
