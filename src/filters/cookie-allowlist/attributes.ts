import type { IncomingMessage } from "node:http";
import { stringifySetCookie } from "cookie";
import { immediate } from "../../core/callbacks.js";
import { show } from "../../diagnostics/show.js";
import { prefixDemands } from "../../http/cookies.js";
import { OptionReader } from "../../options/reader.js";
import { CookieLine } from "./line.js";

/**
 * A value, or a function of the old value. `""`, or `undefined` from the function,
 * removes the attribute.
 */
type Rewrite = string | ((old: string | undefined) => string | undefined);

export interface ForcedAttributes {
  /** `true` adds `Secure`, and `false` removes it, unless browsers demand it for this cookie. */
  secure?: boolean | undefined;
  /** `true` adds `HttpOnly`, and `false` removes it. */
  httpOnly?: boolean | undefined;
  /** `true` adds `Partitioned`, together with `Secure`. `false` removes it. */
  partitioned?: boolean | undefined;
  /** Replaces `SameSite`. `"none"` also adds `Secure`. */
  sameSite?: "strict" | "lax" | "none" | "Strict" | "Lax" | "None" | undefined;
  /** Replaces `Domain`. Give a value, `""` to remove it, or a function of the old value. */
  domain?: Rewrite | undefined;
  /** Replaces `Path`. Give a value, `""` to remove it, or a function of the old value. */
  path?: Rewrite | undefined;
}

/** The attributes for every cookie, or a function that returns each cookie's. */
export type AttributesOption<Req> =
  ForcedAttributes | ((name: string, req: Req) => ForcedAttributes | undefined);

/** Puts the forced attributes on a `Set-Cookie` line. */
export interface Force {
  all(line: string, name: string, req: IncomingMessage): string;
  /**
   * Leaves `Domain`, `Path` and `Partitioned` as they are, since they say which cookie is meant.
   */
  inSameScope(line: string, name: string): string;
}

/** `undefined` if nothing is forced on this cookie. */
type ForceFor = (name: string, req: IncomingMessage) => Force | undefined;

const EXAMPLES = { domain: "example.com", path: "/app" };

/** @internal */
export function readAttributes(
  read: OptionReader<{ attributes?: AttributesOption<IncomingMessage> | undefined }>,
): ForceFor | undefined {
  const option = read.raw("attributes");
  if (option === undefined) return undefined;
  if (typeof option !== "function") {
    const force = read.nested("attributes", readForce);
    return force && (() => force);
  }
  // If the function fails, or its result is wrong, this throws, and no cookie goes out.
  return (name, req) => {
    const attributes = immediate("cookieAllowlist: attributes", req, option(name, req));
    const readResult = new OptionReader("cookieAllowlist", { attributes });
    const force = readResult.nested("attributes", readForce);
    readResult.finish();
    return force;
  };
}

/** `undefined` if nothing is forced. */
function readForce(read: OptionReader<ForcedAttributes>): Force | undefined {
  const secure = read.boolean("secure");
  const httpOnly = read.boolean("httpOnly");
  const partitioned = read.boolean("partitioned");
  const sameSite = read.choice("sameSite", ["Strict", "Lax", "None"]);
  const [domain, path] = (["domain", "path"] as const).map((key) =>
    read.check(
      key,
      (value) => typeof value === "function" || isValid(key, value),
      `Use a value such as "${EXAMPLES[key]}", "" for none, or a function of the old value.`,
    ),
  );
  if (secure === false && (sameSite === "None" || partitioned)) {
    const cookie = partitioned ? "a partitioned cookie" : 'sameSite: "none"';
    read.problem("secure", `Browsers reject ${cookie} without Secure. Remove one of them.`);
  }
  const forced = [secure, httpOnly, partitioned, sameSite, domain, path];
  if (forced.every((value) => value === undefined)) return undefined;

  function setScope(line: CookieLine, name: string, req: IncomingMessage): CookieLine {
    if (prefixDemands(name).hostOnly) {
      line.set("Domain", false);
      line.set("Path", "/");
    } else {
      if (domain !== undefined) line.set("Domain", rewrite("domain", domain, line, req));
      if (path !== undefined) line.set("Path", rewrite("path", path, line, req));
    }
    return line;
  }

  function setFlags(line: CookieLine, name: string, isPartitioned?: boolean): string {
    const demands = prefixDemands(name);
    if (demands.httpOnly) line.set("HttpOnly", true);
    else if (httpOnly !== undefined) line.set("HttpOnly", httpOnly);
    if (sameSite) line.set("SameSite", sameSite);
    if (isPartitioned !== undefined) line.set("Partitioned", isPartitioned);
    const crossSite = line.values("SameSite").at(-1)?.toLowerCase() === "none";
    if (demands.secure || crossSite || line.has("Partitioned")) line.set("Secure", true);
    else if (secure !== undefined) line.set("Secure", secure);
    return line.toString();
  }

  return {
    all: (text, name, req) =>
      setFlags(setScope(new CookieLine(text), name, req), name, partitioned),
    inSameScope: (text, name) => setFlags(new CookieLine(text), name),
  };
}

function rewrite(
  key: "domain" | "path",
  rule: Rewrite,
  line: CookieLine,
  req: IncomingMessage,
): string | false {
  if (typeof rule === "string") return rule || false;
  const label = `cookieAllowlist: attributes.${key}`;
  const old = line.values(key).at(-1);
  const value = immediate(label, req, rule(old)) ?? "";
  if (value === old || isValid(key, value)) return value || false;
  throw new TypeError(
    `${label} returned ${show(value)}. Return a value such as "${EXAMPLES[key]}".`,
  );
}

function isValid(key: "domain" | "path", value: unknown): boolean {
  if (typeof value !== "string" || (key === "path" && /^[^/]/.test(value))) return false;
  try {
    stringifySetCookie({ name: "probe", value: "", [key]: value });
    return true;
  } catch {
    return false;
  }
}
