// Putting transforms between the host's parser and whoever reads `req`.

import type { IncomingMessage } from "node:http";
import { type Duplex, finished, Readable } from "node:stream";
import { coded } from "../diagnostics/report.js";
import { trapProperty, wrapMethods } from "./members.js";
import type { Transport } from "./types.js";

/** `heard` is whether any reader was listening for the error. */
export type OnFailure = (error: Error, heard: boolean) => void;

interface Internals {
  _readableState: { autoDestroy: boolean; pipes: unknown[] };
  /** The host is throwing the body away, since the response ended before anyone read it. */
  _dumped?: boolean;
  body?: unknown;
}

const bodies = new WeakMap<IncomingMessage, RequestBody>();

/** Adds a transform to the request's body. It throws if that cannot be done in full. */
export function transformBody(
  transport: Transport,
  transform: Duplex,
  onFailure: OnFailure,
): RequestBody {
  const known = bodies.get(transport.req);
  const obstacle = obstacleTo(transport, known);
  if (obstacle) {
    transform.destroy();
    throw obstacle;
  }
  const body = known ?? new RequestBody(transport);
  bodies.set(transport.req, body.add(transform, onFailure));
  return body;
}

function obstacleTo({ req, kind }: Transport, known: RequestBody | undefined): Error | undefined {
  if (kind === "stub" || !(req instanceof Readable)) {
    return new Error("This host's request is not a stream, so its body cannot be transformed");
  }
  const read = req.readableDidRead || req.readableEnded || req.listenerCount("data") > 0;
  if (read || req.readableFlowing || known?.started) {
    return new Error(
      "The request's body has been read already. Mount the filter with next({ transform }) before the body parser.",
    );
  }
  return req.destroyed ? aborted() : undefined;
}

function aborted(): Error {
  return Object.assign(coded(new Error("aborted"), "ECONNRESET"), { status: 400 });
}

/** Takes the stream's state from `req`, with the bytes that have come so far, and gives it a new one. */
export class RequestBody {
  readonly #transport: Transport;
  /** What the host receives. */
  readonly #raw: Readable;
  readonly #transforms: Duplex[] = [];
  #onFailure: OnFailure | undefined;
  /** Nothing flows until someone reads. `over` is after the end, a failure or a reader's `destroy`. */
  #state: "unread" | "flowing" | "over" = "unread";

  constructor(transport: Transport) {
    const req = transport.req as IncomingMessage & Internals;
    const { _read: read, _destroy: destroy, _readableState: state } = req;
    const raw = new Readable({ read: (size) => read.call(req, size) });
    const fresh = new Readable({
      highWaterMark: req.readableHighWaterMark,
      autoDestroy: state.autoDestroy,
    });
    (raw as Readable & Internals)._readableState = state;
    req._readableState = (fresh as Readable & Internals)._readableState;
    this.#transport = transport;
    this.#raw = raw;

    req.push = raw.push.bind(raw);
    req._read = () =>
      this.#state === "unread" ? this.#start() : this.#transforms.at(-1)?.resume();
    req._destroy = (error, done) => {
      // The host would close the connection, and the client is owed a response.
      const ours = this.#state === "over" && !raw.readableEnded;
      const failed = this.#state === "over" && error;
      if (ours || failed) done(req.listenerCount("error") > 0 ? error : null);
      else destroy.call(req, error, done);
      this.#stop();
    };
    // Parsers and error handlers wait for a request that is not complete.
    trapProperty<boolean>(req, "complete", { get: (real) => real || this.#state === "over" });
    reframe(transport);
    if (transport.kind === "detached") disarmAdapter(req);
  }

  get started(): boolean {
    return this.#state !== "unread";
  }

  add(transform: Duplex, onFailure: OnFailure): this {
    // An error before the stream is in use is picked up from its state later.
    this.#transforms.push(transform.on("error", () => {}));
    this.#onFailure = onFailure;
    return this;
  }

  /** The response is over. A reader that is still at work may go on, as long as its client does. */
  afterResponse(clientLeft: boolean): void {
    const { req, kind } = this.#transport;
    if (this.#state === "over") return;
    const leave = (): void => {
      this.#stop();
      req.destroy(aborted());
    };
    if (clientLeft) {
      leave();
    } else if (this.#state === "unread") {
      if (!req.readableFlowing) this.#discard();
    } else if (kind === "http1" && !req.complete) {
      const { socket } = req;
      socket.once("close", leave);
      req.once("close", () => socket.off("close", leave));
    }
  }

  #start(): void {
    const req = this.#transport.req as IncomingMessage & Internals;
    if (req._dumped) {
      this.#discard();
      return;
    }
    this.#state = "flowing";
    let source = this.#raw;
    let unfinished = this.#transforms.length;
    for (const transform of this.#transforms) {
      pump(source, transform);
      source = transform;
      // The body ends only when every transform has, flush and all.
      finished(transform, (error) => {
        if (error) this.#fail(error);
        else if (--unfinished === 0) this.#discard();
      });
    }
    source.on("data", (chunk) => this.#deliver(chunk) || source.pause());
  }

  #deliver(chunk: unknown): boolean {
    return Readable.prototype.push.call(this.#transport.req, chunk);
  }

  /** Ends the body for its readers, whatever the client has still to send. */
  #discard(): void {
    if (this.#state === "over") return;
    this.#stop();
    this.#deliver(null);
  }

  #fail(error: Error): void {
    if (this.#state === "over") return;
    const req = this.#transport.req as IncomingMessage & Internals;
    const heard = req.listenerCount("error") > 0;
    // A proxy gives up its own request only on this event.
    if (req._readableState.pipes.length > 0) req.once("close", () => req.emit("aborted"));
    this.#stop();
    req.destroy(error);
    this.#onFailure?.(error, heard);
  }

  /** Drops the rest of the upload, as the host does with one that nobody reads. */
  #stop(): void {
    if (this.#state === "over") return;
    this.#state = "over";
    for (const transform of this.#transforms) transform.destroy();
    this.#raw.removeAllListeners("data").resume();
  }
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

/** The length is no longer known. Parsers look for a length or a transfer coding to see a body. */
function reframe({ req, stream }: Transport): void {
  const { headers, rawHeaders, method } = req;
  const declared = headers["content-length"] !== undefined || stream?.endAfterHeaders === false;
  if (!declared && method !== "POST" && method !== "PUT" && method !== "PATCH") return;
  delete headers["content-length"];
  headers["transfer-encoding"] ??= "chunked";
  const at = rawHeaders.findIndex((name, at) => at % 2 === 0 && /^content-length$/i.test(name));
  if (at !== -1) rawHeaders.splice(at, 2, "Transfer-Encoding", "chunked");
}

/** Lambda adapters also put the bytes on `req.body`, and call the stream over before it is read. */
function disarmAdapter(req: IncomingMessage & Internals): void {
  if (typeof req.body === "string" || req.body instanceof Uint8Array) req.body = undefined;
  trapProperty(req, "readable", { set() {} });
  wrapMethods(req, ["emit"], (emit) => (event, ...args) => {
    return (event !== "end" || req.readableEnded) && emit(event, ...args);
  });
}
