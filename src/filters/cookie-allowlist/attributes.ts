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

/** The attributes for every cookie, or a function that gives each cookie's. */
export type AttributesOption<Req> =
  ForcedAttributes | ((name: string, req: Req) => ForcedAttributes | undefined);

/** Gives a line with the forced attributes on it. */
type Force = (line: string, name: string, req: IncomingMessage) => string;

const EXAMPLES = { domain: "example.com", path: "/app" };

/** @internal */
export function readAttributes(
  read: OptionReader<{ attributes?: AttributesOption<IncomingMessage> | undefined }>,
): Force | undefined {
  const option = read.raw("attributes");
  if (option === undefined) return undefined;
  if (typeof option !== "function") return read.nested("attributes", readForce);
  // If the function fails, or its answer is wrong, this throws, and no cookie goes out.
  return (line, name, req) => {
    const attributes = immediate("cookieAllowlist: attributes", req, option(name, req));
    const readAnswer = new OptionReader("cookieAllowlist", { attributes });
    const chosen = readAnswer.nested("attributes", readForce);
    readAnswer.finish();
    return chosen ? chosen(line, name, req) : line;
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

  return (text, name, req) => {
    const line = new CookieLine(text);
    const demands = prefixDemands(name);
    if (demands.hostOnly) {
      line.set("Domain", false);
      line.set("Path", "/");
    } else {
      if (domain !== undefined) line.set("Domain", rewrite("domain", domain, line, req));
      if (path !== undefined) line.set("Path", rewrite("path", path, line, req));
    }
    if (demands.httpOnly) line.set("HttpOnly", true);
    else if (httpOnly !== undefined) line.set("HttpOnly", httpOnly);
    if (sameSite) line.set("SameSite", sameSite);
    if (partitioned !== undefined) line.set("Partitioned", partitioned);
    const crossSite = line.values("SameSite").at(-1)?.toLowerCase() === "none";
    if (demands.secure || crossSite || line.has("Partitioned")) line.set("Secure", true);
    else if (secure !== undefined) line.set("Secure", secure);
    return line.toString();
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
