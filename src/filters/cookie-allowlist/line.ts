import type { IncomingMessage } from "node:http";
import { cookieName, trimBlanks } from "../../http/cookies.js";
import { originalUrl, pathOf } from "../../http/request.js";

/** A `Set-Cookie` line that can be edited without touching the attributes it does not name. */
export class CookieLine {
  readonly #pair: string;
  #attributes: string[];

  constructor(line: string) {
    [this.#pair = "", ...this.#attributes] = line.split(";");
  }

  /** Every value of an attribute. Browsers act on the last one that they can read. */
  values(name: string): string[] {
    return this.#attributes.filter((each) => isNamed(each, name)).map(attributeValue);
  }

  has(name: string): boolean {
    return this.values(name).length > 0;
  }

  /** Sets an attribute's value, makes it a bare flag (`true`), or removes it (`false`). */
  set(name: string, value: string | boolean): void {
    const old = this.values(name);
    if (old.length === 1 && (value === true || value === old[0])) return;
    this.#attributes = this.#attributes.filter((each) => !isNamed(each, name));
    if (value === false) return;
    if (this.#attributes.at(-1)?.trim() === "") this.#attributes.pop();
    this.#attributes.push(value === true ? ` ${name}` : ` ${name}=${value}`);
  }

  /** Whether every browser would delete the cookie rather than store it. */
  get onlyExpires(): boolean {
    const ages = this.values("Max-Age");
    if (ages.length > 0) return ages.every((age) => /^(?:-\d{1,15}|0{1,15})$/.test(age));
    const dates = this.values("Expires");
    return dates.length > 0 && dates.every(isPast);
  }

  /** What a browser files the cookie under: its name, domain, path and partition (RFC 6265bis). */
  keyFor(req: IncomingMessage): string {
    const domain = this.values("Domain").at(-1)?.replace(/^\./, "").toLowerCase() ?? "";
    const written = this.values("Path").at(-1);
    const folder = pathOf(originalUrl(req)).replace(/\/[^/]*$/, "") || "/";
    const path = written?.startsWith("/") ? written : folder;
    return [cookieName(this.#pair), domain, path, this.has("Partitioned")].join(";");
  }

  toString(): string {
    return [this.#pair, ...this.#attributes].join(";");
  }
}

export function haveSameKey(one: string, other: string, req: IncomingMessage): boolean {
  if (cookieName(one) !== cookieName(other)) return false;
  return new CookieLine(one).keyFor(req) === new CookieLine(other).keyFor(req);
}

function isNamed(attribute: string, name: string): boolean {
  return trimBlanks(attribute.split("=", 1)[0] as string).toLowerCase() === name.toLowerCase();
}

function attributeValue(attribute: string): string {
  const equals = attribute.indexOf("=");
  return equals === -1 ? "" : trimBlanks(attribute.slice(equals + 1));
}

const COOKIE_DATE =
  /^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?(\d\d?)[ -]([a-z]{3})[ -](\d\d|\d{4}) ([01]\d|2[0-3])(:[0-5]\d:[0-5]\d)(?: GMT| UTC)?$/i;

/** `Date.parse` alone would accept dates that a browser ignores, and the cookie would then stay. */
function isPast(text: string): boolean {
  const [, day, month, digits, hour, rest] = COOKIE_DATE.exec(text) ?? [];
  let year = Number(digits);
  if (year < 100) year += year < 70 ? 2000 : 1900;
  const date = new Date(`${day} ${month} ${year} ${hour}${rest} GMT`);
  return year > 1600 && date.getUTCDate() === Number(day) && date.getTime() < Date.now();
}
