import type { Socket } from "node:net";
import type { Exchange } from "../../core/exchange.js";
import { HeadStage } from "../../core/stage.js";
import { hideInMessages } from "../../diagnostics/show.js";
import {
  type Match,
  type Params,
  paramsFor,
  watchParams,
  watchRoute,
} from "../../host/express-routes.js";
import { withSocket } from "../../host/members.js";
import type { Chunk, WriteCallback } from "../../host/types.js";
import { allowsBody, linesOf, percentEncoded } from "../../http/fields.js";
import { originalUrl } from "../../http/request.js";
import type { Logger } from "./logger.js";
import type { LoggedRecord } from "./record.js";
import { redactPath, redactQuery, type Secret } from "./redact.js";

declare module "../../core/exchange.js" {
  interface Shared {
    /** The first `timing` starts it. */
    clock?: Clock;
  }
}

export interface Span {
  readonly name: string;
  readonly description: string | undefined;
  readonly start: number;
  end: number | undefined;
}

/** One request's measurements, shared by every `timing` that it passes. */
export class Clock {
  readonly exchange: Exchange;
  readonly start = performance.now();
  headersMs: number | undefined;
  spans: Span[] | undefined;
  bytes = 0;
  countsBytes = false;
  /** Those that have logged this request. */
  readonly loggers: Logger[] = [];
  #match: Match | undefined;
  #isSecret: Secret | undefined;
  #params: ReturnType<typeof watchParams> | undefined;
  readonly #method: string;
  readonly #url: string;
  #socket: Socket | undefined;
  #record: LoggedRecord | undefined;
  /** The `Server-Timing` line that is on the response already. */
  #published: string | undefined;

  constructor(exchange: Exchange) {
    this.exchange = exchange;
    // Read now: a method override or a rewrite may follow.
    this.#method = exchange.req.method ?? "";
    this.#url = originalUrl(exchange.req);
  }

  elapsed(): number {
    return performance.now() - this.start;
  }

  /** Has the record name the route that matches. */
  followRoute(): void {
    this.#match ??= watchRoute(this.exchange.req);
  }

  /** Keeps what a logger needs in order to find the client's address. */
  keepSocket(): void {
    const { exchange } = this;
    exchange.host.keepAddress(exchange);
    this.#socket ??= exchange.req.socket;
  }

  withSocket(log: () => void): void {
    withSocket(this.exchange.req, this.#socket, log);
  }

  /** Hides parameters with such a name from the record, and from messages about this request. */
  hide(secret: Secret): void {
    const { req } = this.exchange;
    const earlier = this.#isSecret;
    this.#isSecret = earlier ? (name) => earlier(name) || secret(name) : secret;
    this.#params ??= watchParams(req);
    hideInMessages(req, (path) => redactPath(path, this.#secretValues()));
  }

  get redacts(): boolean {
    return this.#isSecret !== undefined;
  }

  /** For a URL in a header. The page at `/reset/:token` is the `Referer` of each of its images. */
  redactUrl(url: string): string {
    const isSecret = this.#isSecret;
    if (!isSecret) return url;
    const values = this.#secretValues(paramsFor(this.exchange.req, url));
    return this.#redact(url, values, isSecret);
  }

  #redact(url: string, values: readonly string[], isSecret: Secret): string {
    const hasSecret = (path: string): boolean =>
      this.#secretValues(paramsFor(this.exchange.req, path)).length > 0;
    return redactQuery(redactPath(url, values), isSecret, hasSecret);
  }

  #secretValues(all: readonly Params[] = this.#params?.() ?? []): string[] {
    const values: string[] = [];
    for (const params of all) {
      for (const name in params) {
        const value = params[name];
        if (!value || !this.#isSecret?.(name)) continue;
        values.push(Array.isArray(value) ? value.join("/") : String(value));
      }
    }
    return values;
  }

  /** The record of a request that is over. */
  record(): LoggedRecord {
    if (this.#record) return this.#record;
    const { sentStatus } = this.exchange;
    const bodiless = this.#method === "HEAD" || !allowsBody(sentStatus ?? 204);
    const isSecret = this.#isSecret;
    const values = isSecret ? this.#secretValues() : [];
    this.#record = {
      method: this.#method,
      url: isSecret ? this.#redact(this.#url, values, isSecret) : this.#url,
      route: this.#match && routeOf(this.#match, values),
      status: sentStatus,
      headersMs: sentStatus === undefined ? undefined : this.headersMs,
      totalMs: this.elapsed(),
      bytes: bodiless ? 0 : this.bytes,
      aborted: this.exchange.aborted,
    };
    return this.#record;
  }

  /**
   * Sets `Server-Timing`, beside any that is not ours. A span that is still open counts up to now.
   */
  publish(): void {
    const { res, headers } = this.exchange;
    const now = performance.now();
    const metrics = (this.spans ?? []).map(({ name, description, start, end = now }) =>
      metric(name, end - start, description),
    );
    const others = linesOf(res.getHeader("server-timing")).filter(
      (line) => line !== this.#published,
    );
    this.#published = [metric("total", now - this.start), ...metrics].join(", ");
    headers.set("Server-Timing", [...others, this.#published]);
  }
}

/** Express keeps no pattern for a mount, so that part has the values of its parameters. */
function routeOf({ route, mount = "" }: Match, secretValues: string[]): string | undefined {
  if (route?.path === undefined) return undefined;
  const pattern = String(route.path);
  const base = redactPath(mount, secretValues);
  return pattern === "/" && base !== "" ? base : base + pattern;
}

/** Sets the headers as any `timing` does, and counts the bytes of the body. */
export class CountingStage extends HeadStage<Clock> {
  override write(chunk: Chunk, done?: WriteCallback): boolean {
    this.state.bytes += Buffer.byteLength(chunk);
    return this.body.write(chunk, done);
  }

  override end(chunk: Chunk): void {
    this.state.bytes += Buffer.byteLength(chunk);
    this.body.end(chunk);
  }
}

/** In a name, `_` replaces what a token cannot have. The original is the default description. */
function metric(name: string, ms: number, description?: string): string {
  const token = name.replace(/[^!#$%&'*+.^_`|~0-9A-Za-z-]/g, "_") || "_";
  const text = description ?? (token === name ? "" : name);
  return `${token};dur=${ms.toFixed(1)}${text === "" ? "" : `;desc=${quote(String(text))}`}`;
}

function quote(text: string): string {
  return `"${text.replace(/[^ -~]+/g, percentEncoded).replace(/["\\]/g, "\\$&")}"`;
}
