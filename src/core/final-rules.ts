import { privateForm } from "../http/cache-directives.js";
import { report } from "./callbacks.js";
import { closeSources } from "./discard.js";
import type { Exchange } from "./exchange.js";
import { fieldName, linesOf } from "./headers.js";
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
  readonly #cookieRules: CookieRule[] = [];
  readonly #rules: FinalRule[] = [];
  #shielded = false;
  /** A `Cache-Control` value that a filter set. It must not let a shared cache keep a cookie. */
  ownCacheControl: string | undefined;
  /** Keeps middleware mounted before us from compressing a 206 or a 304. */
  protectsParts = false;

  constructor(exchange: Exchange) {
    this.#exchange = exchange;
    if (hookSerialisation(exchange.res, this)) return;
    const { outermost } = exchange;
    outermost.insert(new LastStage(), outermost.outlet.previous);
  }

  add(rule: FinalRule): void {
    this.#rules.push(rule);
  }

  addCookieRule(rule: CookieRule): void {
    if (this.#cookieRules.push(rule) === 1) screenSideChannels(this.#exchange.res, this);
  }

  /** The lines of a `Set-Cookie` value that every rule lets through, the last mounted first. */
  screen(value: unknown): string[] {
    const kept: string[] = [];
    for (const original of linesOf(value)) {
      let line: string | undefined = original;
      for (let at = this.#cookieRules.length - 1; at >= 0 && line !== undefined; at--) {
        line = (this.#cookieRules[at] as CookieRule)(line);
      }
      if (line !== undefined) kept.push(line);
    }
    return kept;
  }

  /** Marks a 206 or 304 as encoded already. `compression` then adds its `Vary`, and no more. */
  shield(): void {
    const { res, headers } = this.#exchange;
    const part = res.statusCode === 206 || res.statusCode === 304;
    if (
      !this.protectsParts ||
      !part ||
      (headers.get("content-encoding") ?? "identity") !== "identity"
    )
      return;
    headers.set("Content-Encoding", SHIELD);
    this.#shielded = true;
  }

  unshield(): void {
    if (this.#shielded) this.#exchange.headers.remove("content-encoding");
    this.#shielded = false;
  }

  apply(): void {
    const { res, headers } = this.#exchange;
    this.unshield();
    const given = res.getHeader("set-cookie");
    if (given !== undefined) {
      const cookies = this.screen(given);
      if (cookies.length === 0) headers.remove("set-cookie");
      else if (this.#cookieRules.length > 0) headers.put(SET_COOKIE, cookies);
      if (cookies.length > 0 && this.ownCacheControl !== undefined)
        this.#keepPrivate(this.ownCacheControl);
    }
    for (const rule of this.#rules) rule.final();
  }

  /** Applies the rules. False means that one threw, and the head is now that of an empty 500. */
  finalize(): boolean {
    try {
      this.apply();
      return true;
    } catch (error) {
      const { res, outermost } = this.#exchange;
      report("A cookie rule failed", error);
      failure(res, "");
      closeSources(res);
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

/** Stands in for the serialisation hook on a response that is not Node's own. */
class LastStage extends HeadStage {
  protected get source(): string {
    return "A cookie rule failed";
  }

  protected edit(): void {
    this.exchange.finals?.apply();
  }
}

export function finalRules(exchange: Exchange): FinalRules {
  exchange.finals ??= new FinalRules(exchange);
  return exchange.finals;
}
