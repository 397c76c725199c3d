// Who has set a response's cache policy. `cacheControl`, `validators` and the content cache all
// report here, and the record has `tighten` run as the headers are sent.

import type { Exchange } from "../core/exchange.js";
import { debug, debugging, type Warn } from "../diagnostics/report.js";
import { FinalStep } from "../host/final-rules.js";
import { type Key, keyOf } from "../http/fields.js";
import { memo } from "../http/memo.js";
import { updatesStoredCopy } from "../http/request.js";
import type { CachePolicy, Choice, Facts } from "./choose.js";
import { forbidsSharing, madePrivate, secondsIn } from "./directives.js";
import { restrictionIn, secondsUntil } from "./fields.js";
import { hasDirectives, tighten } from "./tighten.js";
import { type TypeWatch, watchContentType } from "./type-watch.js";

/**
 * The part of a record that the content cache stores, since the headers of a hit do not show it.
 */
export interface StoredPolicy {
  /** The `Cache-Control` was a file server's default. */
  readonly fileDefault: boolean;
  /** The `Cache-Control` from a `cacheControl` after the cache, or `null` if that one set none. */
  readonly route?: string | null | undefined;
  /** The `CDN-Cache-Control` was from such a `cacheControl`. */
  readonly cdn?: true | undefined;
  /** `Expires` was this many seconds ahead, in step with `max-age`, whoever had set it. */
  readonly expiresAfter?: number | undefined;
}

/** A policy header that a filter has set or replayed, and the value that it replaced. */
interface OwnHeader {
  readonly name: Key;
  readonly value: string;
  readonly before: string | undefined;
}

/** What `express.static` and `res.sendFile` fill in when nobody has chosen a policy. */
const FILE_DEFAULT = "public, max-age=0";

const LONG_ERROR =
  "an error had a lifetime of over ten minutes, so it was sent with no-cache. To keep it, mount a cacheControl on its route that has that lifetime and lists the status in statuses.";

/** Each `cacheControl`, so that `when` knows what it may skip. */
export const policySetters: WeakSet<object> = new WeakSet();

const httpDate = memo((second: number) => new Date(second * 1000).toUTCString());

export function policyOf(exchange: Exchange): PolicyRecord {
  if (!exchange.policy) {
    exchange.policy = new PolicyRecord(exchange);
    exchange.onFinalHead(
      "cacheControl",
      FinalStep.tightenPolicy,
      (record) => record.finish(),
      exchange.policy,
    );
  }
  return exchange.policy;
}

export class PolicyRecord {
  readonly exchange: Exchange;
  readonly #policies: CachePolicy[] = [];
  #perRequestChoices = 0;
  #mayAllowReuse = false;
  #skippedHandler = false;
  #applied: Choice["gives"] | undefined;
  #restriction: string | undefined;
  #cdnIsOurs = false;
  #typeWatch: TypeWatch | undefined;
  #own: OwnHeader[] = [];
  /** The status that those headers were meant for. */
  #status = 200;
  /** The content cache sets these two, since the headers of a hit do not show them. */
  #fileDefault: boolean | undefined;
  #missSetCookie = false;
  /** The `Expires` that we computed from a lifetime. */
  #derivedExpires: string | undefined;
  /** The `warn` of the first `cacheControl`. */
  #warn: Warn | undefined;

  constructor(exchange: Exchange) {
    this.exchange = exchange;
  }

  /** The policy of each `cacheControl` so far. A function's is added once it has been called. */
  get policies(): readonly CachePolicy[] {
    return this.#policies;
  }

  /** Whether the innermost `cacheControl` so far may let caches reuse a 200. */
  get mayAllowReuse(): boolean {
    return this.#mayAllowReuse;
  }

  /** How much of its policy the innermost `cacheControl` has applied. */
  get applied(): Choice["gives"] | undefined {
    return this.#applied;
  }

  /** The `Cache-Control` that a filter has left in place of a lifetime. */
  get restriction(): string | undefined {
    return this.#restriction;
  }

  /** Whether a `cacheControl` set the `CDN-Cache-Control`. */
  get cdnIsOurs(): boolean {
    return this.#cdnIsOurs;
  }

  get typeWatch(): Readonly<TypeWatch> | undefined {
    return this.#typeWatch;
  }

  /** The request has reached a `cacheControl`. That has no `fixed` policy if it has a function. */
  noteMount(fixed: CachePolicy | undefined, warn: Warn): void {
    this.#warn ??= warn;
    if (fixed) this.#policies.push(fixed);
    else this.#perRequestChoices++;
    // A route's policy wins over the app's, unless it sets no `Cache-Control` on a 200.
    if (!fixed || fixed.allowsReuse) this.#mayAllowReuse = true;
    else if (fixed.cacheControl && (fixed.statuses?.includes(200) ?? true))
      this.#mayAllowReuse = false;
  }

  /** A `cacheControl` function has returned this policy. */
  notePolicy(policy: CachePolicy): void {
    this.#policies.push(policy);
  }

  /** A predicate has decided whether this request gets a `cacheControl`. */
  notePredicate(): void {
    this.#perRequestChoices++;
  }

  /** The response is an early 304, and `validators` did not return the handler's headers. */
  noteSkippedHandler(): void {
    this.#skippedHandler = true;
  }

  noteCdnHeader(): void {
    this.#cdnIsOurs = true;
  }

  /** Starts to follow the `Content-Type`, for a 304. */
  watchContentType(): void {
    this.#typeWatch ??= watchContentType(this.exchange.res);
  }

  /**
   * An error has taken the resource's place, and only the restrictions of its policy are left.
   * Nobody chose those for the error, so each `cacheControl` still adds its own.
   */
  noteLeftoverPolicy(): void {
    this.#restriction = this.exchange.headers.get("cache-control");
  }

  warn(message: string): void {
    this.#warn?.(message, this.exchange.req);
  }

  /**
   * The number of dynamic or `final` policies, which a cache hit cannot replay.
   */
  get unreplayableCount(): number {
    return this.#perRequestChoices + this.#policies.filter(({ final }) => final).length;
  }

  /** Sets a policy header for the status that the response has now. `""` removes it. */
  set(name: string, value: string): void {
    const { res, headers } = this.exchange;
    const key = keyOf(name);
    this.#own.push({ name: key, value, before: headers.get(key) });
    this.#status = res.statusCode;
    headers.set(name, value || undefined);
  }

  /** Takes a date, or the seconds after `Date`. */
  setExpires(when: string | number): void {
    const date = typeof when === "string" ? when : httpDate(this.#dateInSeconds() + when);
    if (typeof when === "number") this.#derivedExpires = date;
    this.set("Expires", date);
  }

  /** Tracks a policy header that the content cache has stored or replayed, as if we had set it. */
  adopt(name: Key, lines: readonly string[]): void {
    if (lines.length > 0) this.#own.push({ name, value: lines.join(", "), before: undefined });
  }

  noteChoice({ gives, cacheControl }: Choice): void {
    this.#applied ??= gives;
    this.#status = this.exchange.res.statusCode;
    if (gives === "no lifetime" && cacheControl) {
      this.#restriction = this.exchange.headers.get("cache-control");
    }
  }

  whoSetCacheControl(): Facts["setBy"] {
    const value = this.exchange.headers.get("cache-control");
    if (value === undefined) return "nobody";
    if (value === this.#restriction) return "cacheControl";
    return value === FILE_DEFAULT && this.#isFromFileServer() ? "file server" : "handler";
  }

  /**
   * If the response has become an error or a redirect since we set its policy, only
   * restrictions stay.
   */
  withdrawFromError(): void {
    const { res, headers } = this.exchange;
    if (res.statusCode < 300 || res.statusCode === 304 || res.statusCode === this.#status) return;
    for (const { name, value, before } of this.#own.toReversed()) {
      const now = headers.get(name);
      if (now !== value && now !== madePrivate(value)) continue;
      headers.set(name, restrictionIn(name, value) ?? (before && restrictionIn(name, before)));
      if (name === "cache-control") this.noteLeftoverPolicy();
    }
    this.#own = [];
    this.#applied = this.whoSetCacheControl() === "cacheControl" ? "no lifetime" : undefined;
    this.#cdnIsOurs = false;
  }

  /** What the content cache stores on a miss. */
  toStored(): StoredPolicy {
    const { headers } = this.exchange;
    const cacheControl = headers.get("cache-control") ?? "";
    const maxAge = secondsIn(cacheControl, "max-age");
    const untilExpiry = secondsUntil(headers.get("expires") ?? "");
    this.#fileDefault = this.whoSetCacheControl() === "file server";
    return {
      fileDefault: this.#fileDefault,
      route: this.#applied && (this.#applied === "whole policy" ? cacheControl : null),
      cdn: this.#cdnIsOurs || undefined,
      expiresAfter: Math.abs(untilExpiry - Number(maxAge)) < 2 ? maxAge : undefined,
    };
  }

  /** For a hit, so that earlier mounts treat it as they did the miss. */
  restore({ policy, hadCookie = false }: { policy?: StoredPolicy; hadCookie?: boolean }): void {
    // An entry need not have `policy`. A `public, max-age=0` in one that does not is most likely a
    // file server's, so `cacheControl` may replace it.
    const { fileDefault = true, route, cdn } = policy ?? {};
    this.#fileDefault = fileDefault;
    this.#missSetCookie = hadCookie;
    // A hit skips any `cacheControl` after the cache, whose choice must still outrank the app's.
    if (route !== undefined) this.#applied = route === null ? "no lifetime" : "whole policy";
    this.#cdnIsOurs = cdn === true;
  }

  finish(): void {
    const { req, res, headers } = this.exchange;
    this.withdrawFromError();
    const setsCookie = Boolean(headers.lines("set-cookie")?.length);
    const hasCookie = this.#missSetCookie || (setsCookie && this.#isCoveredByPromises());
    if (debugging && hasCookie && !forbidsSharing(headers.get("cache-control") ?? "")) {
      debug(req, "cacheControl", "Cache-Control is private: a cookie is set");
    }
    tighten(headers, {
      status: res.statusCode === 304 ? 200 : res.statusCode,
      policies: this.#policies,
      hasCookie,
      derivedExpires: this.#derivedExpires,
      skippedHandler: this.#skippedHandler,
      updatesCache: updatesStoredCopy(req.headers, res.statusCode),
      chosenPerRequest: this.#perRequestChoices > 0,
      onLongError: () => this.warn(LONG_ERROR),
    });
  }

  /** Under a `cacheControl`, our promises cover anyone's policy. Otherwise only one that we set. */
  #isCoveredByPromises(): boolean {
    const { headers } = this.exchange;
    // On a hit, `applied` stands for a `cacheControl` after the cache.
    if (this.#applied !== undefined || this.#policies.some(hasDirectives)) return true;
    return this.#own.some(({ name, value }) => (headers.get(name) ?? "").includes(value));
  }

  /**
   * Whether `public, max-age=0` is only what `express.static` fills in, which a policy may replace.
   * A handler may write the same words and mean them, so we go by the order of the headers. The
   * file server sets `Accept-Ranges`, then `Cache-Control`, and then `Last-Modified` or `ETag`. Any
   * other order counts as a handler's, since the opposite mistake could cache its page for a year.
   */
  #isFromFileServer(): boolean {
    if (this.#fileDefault !== undefined) return this.#fileDefault;
    const names = this.exchange.res.getHeaderNames();
    const at = names.indexOf("cache-control");
    const hasValidator = names.includes("last-modified") || names[at + 1] === "etag";
    return names[at - 1] === "accept-ranges" && hasValidator;
  }

  /** If the response has no `Date`, it gets one now: Node's own can be a second behind. */
  #dateInSeconds(): number {
    const { res, headers } = this.exchange;
    const date = headers.get("date");
    const sent = date === undefined ? Number.NaN : Math.floor(Date.parse(date) / 1000);
    if (!Number.isNaN(sent)) return sent;
    const now = Math.floor(Date.now() / 1000);
    if (res.sendDate) headers.set("Date", httpDate(now));
    return now;
  }
}
