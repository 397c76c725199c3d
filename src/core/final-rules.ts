import { privateForm } from "../http/cache-directives.js";
import { report } from "./callbacks.js";
import { cutOffHandler } from "./discard.js";
import type { Exchange } from "./exchange.js";
import { fieldName } from "./filter-headers.js";
import { codingOf } from "./headers.js";
import { hookSerialisation } from "./node-internals.js";
import { failure } from "./reply.js";
import { screenSideChannels } from "./side-channels.js";
import { HeadStage } from "./stage.js";

/** Gives the `Set-Cookie` line to send in place of `line`, or `undefined` to drop it. */
export type CookieRule = (line: string) => string | undefined;

export interface FinalRule {
  /** Corrects the headers. No middleware can change them after this. */
  final(): void;
}

const SET_COOKIE = fieldName("Set-Cookie");

/** Harmless if it were sent, yet not the `identity` that `compression` compares with. */
const SHIELD = "Identity";

/** The rules that apply to the headers as they go on the wire, whatever the mount order. */
export class FinalRules {
  readonly #exchange: Exchange;
  #cookieRule: CookieRule | undefined;
  #rules: FinalRule[] | undefined;
  #shielded = false;
  /** A `Cache-Control` value that a filter set. It must not let a shared cache keep a cookie. */
  ownCacheControl: string | undefined;
  /** Keeps middleware mounted before us from compressing a 206 or a 304. */
  protectsParts = false;

  constructor(exchange: Exchange) {
    this.#exchange = exchange;
    if (hookSerialisation(exchange.res, this)) return;
    // On a response that is not Node's own, the end of our chain is the nearest thing.
    const { outermost } = exchange;
    outermost.insert(
      new HeadStage("cookieAllowlist", () => this.#apply()),
      outermost.outlet.previous,
    );
  }

  add(rule: FinalRule): void {
    this.#rules = this.#rules?.concat(rule) ?? [rule];
  }

  /** A line meets the rule that was mounted last first. */
  addCookieRule(rule: CookieRule): void {
    const outer = this.#cookieRule;
    if (!outer) screenSideChannels(this.#exchange.res, this);
    this.#cookieRule = outer ? chain(rule, outer) : rule;
  }

  /** The lines of a `Set-Cookie` value that the cookie rules let through. */
  screen(value: unknown): string[] {
    const kept: string[] = [];
    for (const given of Array.isArray(value) ? value : [value]) {
      const line = this.#cookieRule ? this.#cookieRule(String(given)) : String(given);
      if (line !== undefined) kept.push(line);
    }
    return kept;
  }

  /** Marks a 206 or 304 as encoded already. `compression` then adds its `Vary`, and no more. */
  shield(): void {
    const { res, headers } = this.#exchange;
    if (!this.protectsParts || (res.statusCode !== 206 && res.statusCode !== 304)) return;
    if (codingOf(headers) !== "identity") return;
    headers.set("Content-Encoding", SHIELD);
    this.#shielded = true;
  }

  unshield(): void {
    if (this.#shielded) this.#exchange.headers.remove("content-encoding");
    this.#shielded = false;
  }

  #apply(): void {
    const { res, headers } = this.#exchange;
    this.unshield();
    const given = res.getHeader("set-cookie");
    if (given !== undefined) {
      const cookies = this.screen(given);
      if (cookies.length === 0) headers.remove("set-cookie");
      else if (this.#cookieRule) headers.put(SET_COOKIE, cookies);
      if (cookies.length > 0 && this.ownCacheControl !== undefined)
        this.#keepPrivate(this.ownCacheControl);
    }
    for (const rule of this.#rules ?? []) rule.final();
  }

  /** Applies the rules. False means that one threw, and the head is now that of an empty 500. */
  finalize(): boolean {
    try {
      this.#apply();
      return true;
    } catch (error) {
      const { res, outermost } = this.#exchange;
      report("cookieAllowlist", error);
      failure(res, "");
      cutOffHandler(res);
      process.nextTick(() => outermost.resume(() => outermost.outlet.end("")));
      return false;
    }
  }

  #keepPrivate(own: string): void {
    const { headers } = this.#exchange;
    const current = headers.get("cache-control") ?? "";
    const closed = privateForm(current);
    if (closed !== current && current.includes(own)) headers.set("Cache-Control", closed);
  }
}

function chain(first: CookieRule, second: CookieRule): CookieRule {
  return (line) => {
    const kept = first(line);
    return kept === undefined ? undefined : second(kept);
  };
}

export function finalRules(exchange: Exchange): FinalRules {
  exchange.finals ??= new FinalRules(exchange);
  return exchange.finals;
}
