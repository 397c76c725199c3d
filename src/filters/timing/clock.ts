import type { ServerResponse } from "node:http";
import { performance } from "node:perf_hooks";
import { type Exchange, findExchange } from "../../core/exchange.js";
import { linesOf } from "../../http/fields.js";
import { originalUrl } from "../../http/target.js";
import { routeOf, type TimingRecord } from "./record.js";

interface Span {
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
  readonly #method: string;
  readonly #url: string;
  #record: TimingRecord | undefined;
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

  /** The record of a request that is over. */
  record(): TimingRecord {
    const { req, sentStatus } = this.exchange;
    this.#record ??= {
      method: this.#method,
      url: this.#url,
      route: routeOf(req, sentStatus),
      status: sentStatus,
      headersMs: sentStatus === undefined ? undefined : this.headersMs,
      totalMs: this.elapsed(),
      aborted: this.exchange.aborted,
    };
    return this.#record;
  }

  /** Sets `Server-Timing`, beside any that is not ours. A span that is still open counts up to now. */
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

/**
 * Starts a span for `Server-Timing`, and returns the function that ends it. Without `timing` on the
 * request it does nothing.
 *
 * @example
 * const end = startSpan(res, "db", "Load the user");
 * const user = await users.find(id);
 * end();
 */
export function startSpan(res: ServerResponse, name: string, description?: string): () => void {
  const span: Span = { name: String(name), description, start: performance.now(), end: undefined };
  const clock = findExchange(res)?.recall<Clock>(Clock);
  if (clock) {
    clock.spans ??= [];
    clock.spans.push(span);
  }
  return () => {
    span.end ??= performance.now();
  };
}

/** A name must be a token. One that is not is kept as the description, if that is free. */
function metric(name: string, ms: number, description?: string): string {
  const token = name.replace(/[^!#$%&'*+.^_`|~0-9A-Za-z-]/g, "_") || "_";
  const text = description ?? (token === name ? "" : name);
  return `${token};dur=${ms.toFixed(1)}${text === "" ? "" : `;desc=${quote(String(text))}`}`;
}

function quote(text: string): string {
  const ascii = text.replace(/[^ -~]+/g, (run) =>
    Buffer.from(run).toString("hex").toUpperCase().replace(/../g, "%$&"),
  );
  return `"${ascii.replace(/["\\]/g, "\\$&")}"`;
}
