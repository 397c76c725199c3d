// Putting transforms between the host's parser and whoever reads `req`.

import type { IncomingMessage } from "node:http";
import { type Duplex, finished, Readable } from "node:stream";
import type { Exchange } from "../core/exchange.js";
import { uploadAborted } from "./errors.js";
import { requestBodyOf } from "./host.js";
import { trapProperty, wrapMethods } from "./members.js";

/** `heard` is whether any reader was listening for the error. */
export type OnFailure = (error: Error, heard: boolean) => void;

interface Internals {
  _readableState: { autoDestroy: boolean; pipes: unknown[] };
  /** Unless this is set, Node throws the body away when the response ends. */
  _consuming?: boolean;
  body?: unknown;
}

const bodies = new WeakMap<IncomingMessage, RequestBody>();

/** Adds a transform to the request's body. It throws if that cannot be done in full. */
export function transformBody(
  exchange: Exchange,
  transform: Duplex,
  onFailure: OnFailure,
): RequestBody {
  const known = bodies.get(exchange.req);
  const obstacle = obstacleTo(exchange, known);
  if (obstacle) {
    transform.destroy();
    throw obstacle;
  }
  const body = known ?? new RequestBody(exchange);
  bodies.set(exchange.req, body.add(transform, onFailure));
  return body;
}

function obstacleTo(exchange: Exchange, known: RequestBody | undefined): Error | undefined {
  const { req, host } = exchange;
  if (host.isStub || !(req instanceof Readable)) {
    return new Error("On this runtime req is not a stream, so its body cannot be transformed");
  }
  // With `optimizeEmptyRequests`, Node closes the stream of a request with no body
  // before we see it.
  const isClosedUnread = req.readableEnded && req.destroyed && !req.readableDidRead;
  if (!known && isClosedUnread && requestBodyOf(exchange) === "none") return undefined;
  const read = req.readableDidRead || req.readableEnded || req.listenerCount("data") > 0;
  if (read || req.readableFlowing || known?.started) {
    return new Error(
      "The request's body has been read already. Mount the filter with next({ transform }) before the body parser.",
    );
  }
  return req.destroyed ? uploadAborted() : undefined;
}

/**
 * Makes `req` the output of the transforms. Readers must still get the same `req`, so its stream's
 * state, with the bytes that have come so far, moves to a new stream that feeds the transforms.
 * `req` gets an empty state in its place.
 */
class RequestBody {
  readonly #exchange: Exchange;
  /** The body as the client sends it. */
  readonly #raw: Readable;
  readonly #transforms: Duplex[] = [];
  #onFailure: OnFailure | undefined;
  /**
   * Nothing flows until someone reads. It is `over` after the end, a failure or a
   * reader's `destroy`.
   */
  #state: "unread" | "flowing" | "over" = "unread";

  constructor(exchange: Exchange) {
    const req = exchange.req as IncomingMessage & Internals;
    const { _read: read, _destroy: destroy, _readableState: state } = req;
    // When a reader gives up, Node sets `req.socket` to null so that the connection survives. The
    // host's `_read` still needs that socket, to fetch the rest of the upload for us to drop.
    const { socket } = req;
    const connected = (): object =>
      req.socket ? req : Object.create(req, { socket: { value: socket } });
    const raw = new Readable({ read: (size) => read.call(connected(), size) });
    const fresh = new Readable({
      highWaterMark: req.readableHighWaterMark,
      autoDestroy: state.autoDestroy,
    });
    if (req.readableEnded) raw.push(null);
    else (raw as Readable & Internals)._readableState = state;
    req._readableState = (fresh as Readable & Internals)._readableState;
    this.#exchange = exchange;
    this.#raw = raw;

    // A transform may still be at work when the response ends. `afterResponse` decides what to
    // drop.
    req._consuming = true;
    req.push = raw.push.bind(raw);
    req._read = () =>
      this.#state === "unread" ? this.#start() : this.#transforms.at(-1)?.resume();
    req._destroy = (error, done) => {
      // Where we have ended the body early or failed it, the host's own `_destroy` would close the
      // connection. But the client is still owed a response.
      const endedByUs = this.#state === "over" && (error || !raw.readableEnded);
      if (endedByUs) done(req.listenerCount("error") > 0 ? error : null);
      else destroy.call(req, error, done);
      this.#stop();
    };
    // Parsers and error handlers wait until the request is `complete`, so a failed body must count.
    trapProperty<boolean>(req, "complete", { get: (real) => real || this.#state === "over" });
    reframe(exchange);
    if (!exchange.host.hasConnection) disarmAdapter(req);
    if (!exchange.stream) return;
    unlinkPause(req);
    this.#closeAfterEnd();
  }

  get started(): boolean {
    return this.#state !== "unread";
  }

  add(transform: Duplex, onFailure: OnFailure): this {
    // An `error` with no listener would end the process. `finished` finds it later, in `#start`.
    this.#transforms.push(transform.on("error", () => {}));
    this.#onFailure = onFailure;
    return this;
  }

  /** The response is over. A reader that is still at work may go on, as long as its client does. */
  afterResponse(clientLeft: boolean): void {
    const { req, host } = this.#exchange;
    if (this.#state === "over") return;
    const leave = (): void => {
      this.#stop();
      req.destroy(uploadAborted());
    };
    if (clientLeft) {
      leave();
    } else if (this.#state === "unread" && !req.readableFlowing) {
      // Nobody reads it. A reader that has only just begun would have set the stream flowing.
      this.#endForReaders();
      req.resume();
    } else {
      host.watchUpload(this.#exchange, leave);
    }
  }

  /** HTTP/2 emits `close` on `req` when the response is over, which would cut off a reader. */
  #closeAfterEnd(): void {
    const { req } = this.#exchange;
    wrapMethods(req, ["emit"], (emit) => (event, ...args) => {
      const tooSoon = event === "close" && this.started && !req.readableEnded && !req.destroyed;
      return tooSoon
        ? req.once("end", () => process.nextTick(emit, "close"))
        : emit(event, ...args);
    });
  }

  #start(): void {
    this.#state = "flowing";
    let source = this.#raw;
    let unfinished = this.#transforms.length;
    for (const transform of this.#transforms) {
      pump(source, transform);
      source = transform;
      // The body ends only when every transform has, flush and all.
      finished(transform, (error) => {
        if (error) this.#fail(error);
        else if (--unfinished === 0) this.#endForReaders();
      });
    }
    source.on("data", (chunk) => this.#deliver(chunk) || source.pause());
  }

  #deliver(chunk: unknown): boolean {
    return Readable.prototype.push.call(this.#exchange.req, chunk);
  }

  /** Ends the body for its readers, whatever the client has still to send. */
  #endForReaders(): void {
    this.#stop();
    this.#deliver(null);
  }

  #fail(error: Error): void {
    if (this.#state === "over") return;
    const req = this.#exchange.req as IncomingMessage & Internals;
    const heard = req.listenerCount("error") > 0;
    // A proxy that is piping the body gives up its request to the upstream only on `aborted`.
    if (req._readableState.pipes.length > 0) req.once("close", () => req.emit("aborted"));
    this.#stop();
    req.destroy(error);
    this.#onFailure?.(error, heard);
  }

  /** Drops the rest of the upload, as the host does with one that nobody reads. */
  #stop(): void {
    this.#state = "over";
    for (const transform of this.#transforms) transform.destroy();
    this.#raw.removeAllListeners("data").resume();
  }
}

/**
 * On HTTP/2, the first listener for `pause` is the host's, and stops the upload itself. But
 * `req` is now only the output, and after its reader has given up we must still fetch the
 * rest and drop it.
 */
function unlinkPause(req: IncomingMessage): void {
  for (const hosts of req.listeners("pause").slice(0, 1)) req.off("pause", hosts as () => void);
}

/** Like `pipe`, but a transform may throw, or end before its input does. */
function pump(source: Readable, transform: Duplex): void {
  const attempt = (step: () => unknown): void => {
    if (transform.writableEnded) return;
    try {
      step();
    } catch (error) {
      transform.destroy(error as Error);
    }
  };
  source.on("data", (chunk) => attempt(() => transform.write(chunk) || source.pause()));
  source.on("end", () => attempt(() => transform.end()));
  transform.on("drain", () => source.resume());
  transform.on("end", () => attempt(() => transform.end() && source.resume()));
  source.resume();
}

/**
 * The body's length is no longer known. It is marked as chunked, or parsers would see
 * no body at all.
 */
function reframe(exchange: Exchange): void {
  const { headers, rawHeaders, method = "" } = exchange.req;
  if (requestBodyOf(exchange) === "none" && !["POST", "PUT", "PATCH"].includes(method)) return;
  delete headers["content-length"];
  headers["transfer-encoding"] ??= "chunked";
  const at = rawHeaders.findIndex((name, at) => at % 2 === 0 && /^content-length$/i.test(name));
  if (at !== -1) rawHeaders.splice(at, 2, "Transfer-Encoding", "chunked");
}

/**
 * Lambda adapters put the raw bytes on `req.body` too, where a handler could read them unchecked.
 * They also emit `end` and clear `readable` by hand, before the transforms have finished.
 */
function disarmAdapter(req: IncomingMessage & Internals): void {
  if (typeof req.body === "string" || req.body instanceof Uint8Array) req.body = undefined;
  trapProperty(req, "readable", { set() {} });
  wrapMethods(req, ["emit"], (emit) => (event, ...args) => {
    return (event !== "end" || req.readableEnded) && emit(event, ...args);
  });
}
