import { parseSetCookie, stringifySetCookie } from "cookie";
import { warnOnce } from "../diagnostics/report.js";
import { prefixDemands } from "../http/cookies.js";
import { OptionReader } from "../options/reader.js";
import type { Duration } from "../options/values.js";

const warn = warnOnce("setCookie");

export interface CookieAttributes {
  /** Seconds, or text such as `"7d"`. Unlike in `res.cookie`, a number is not milliseconds. */
  maxAge?: Duration | undefined;
  expires?: Date | undefined;
  domain?: string | undefined;
  /** @defaultValue `"/"` */
  path?: string | undefined;
  /** @defaultValue `true` where browsers demand it: a prefix, `sameSite: "none"`, `partitioned` */
  secure?: boolean | undefined;
  httpOnly?: boolean | undefined;
  sameSite?: "strict" | "lax" | "none" | undefined;
  partitioned?: boolean | undefined;
  priority?: "low" | "medium" | "high" | undefined;
}

/** A cookie that a response sets. `maxAge` is in seconds. */
export interface ResponseCookie extends CookieAttributes {
  name: string;
  value: string;
  maxAge?: number | undefined;
}

/** `lines` with this cookie last, and without the earlier line that it would overwrite. */
export function withCookie(
  lines: readonly string[],
  name: string,
  value: string,
  attributes: CookieAttributes | undefined,
): string[] {
  const read = new OptionReader("setCookie", attributes);
  const isText = (text: unknown): boolean => typeof text === "string";
  const demands = prefixDemands(name);
  const sameSite = read.choice("sameSite", ["strict", "lax", "none"]);
  const partitioned = read.boolean("partitioned");
  const cookie = {
    name,
    value,
    sameSite,
    partitioned,
    maxAge: read.duration("maxAge"),
    expires: read.check("expires", (date) => date instanceof Date, "Pass a Date."),
    domain: read.check("domain", isText, "Pass a host name."),
    path: read.check("path", isText, "Pass a path.") ?? "/",
    secure: read.boolean("secure") ?? (demands.secure || partitioned || sameSite === "none"),
    httpOnly: read.boolean("httpOnly") ?? demands.httpOnly,
    priority: read.choice("priority", ["low", "medium", "high"]),
  };
  read.finish(warn);

  const others = lines.filter((line) => {
    const other = parseSetCookie(line);
    const samePlace = other.domain === cookie.domain && other.path === cookie.path;
    return !(other.name === name && samePlace && !other.partitioned === !partitioned);
  });
  return [...others, stringifySetCookie(cookie)];
}
