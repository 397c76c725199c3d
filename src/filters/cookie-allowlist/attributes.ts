import type { IncomingMessage } from "node:http";
import { stringifySetCookie } from "cookie";
import { immediate } from "../../core/callbacks.js";
import { show } from "../../diagnostics/show.js";
import { prefixDemands } from "../../http/cookies.js";
import { OptionReader } from "../../options/reader.js";
import { CookieLine } from "./line.js";

/**
 * A value, or a function of the old value. `""`, or `undefined` from the function, removes the
 * attribute.
 */
type Rewrite = string | ((old: string | undefined) => string | undefined);

export interface ForcedAttributes {
  secure?: boolean | undefined;
  httpOnly?: boolean | undefined;
  /** It brings `Secure` with it. */
  partitioned?: boolean | undefined;
  sameSite?: "strict" | "lax" | "none" | "Strict" | "Lax" | "None" | undefined;
  domain?: Rewrite | undefined;
  path?: Rewrite | undefined;
}

/** The attributes for every cookie, or a function that gives each cookie's. */
export type AttributesOption<Req> =
  ForcedAttributes | ((name: string, req: Req) => ForcedAttributes | undefined);

/** Gives the line to send in place of `line`. */
type Force = (line: string, name: string, req: IncomingMessage) => string;

const KEYS = ["secure", "httpOnly", "partitioned", "sameSite", "domain", "path"] as const;
const EXAMPLES = { domain: "example.com", path: "/app" };

/** @internal */
export function readAttributes<Req>(
  read: OptionReader<{ attributes?: AttributesOption<Req> | undefined }>,
): Force | undefined {
  const option = read.raw("attributes");
  if (typeof option !== "function") return compile(read.nested("attributes", KEYS));
  // If the function fails, or its answer is wrong, this throws, and no cookie goes out.
  return (line, name, req) => {
    const attributes = immediate("cookieAllowlist: attributes", req, option(name, req as Req));
    const readAnswer = new OptionReader("cookieAllowlist", { attributes }, ["attributes"]);
    const force = compile(readAnswer.nested("attributes", KEYS));
    readAnswer.finish();
    return force ? force(line, name, req) : line;
  };
}

function compile(read: OptionReader<ForcedAttributes>): Force | undefined {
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
  if (sameSite === "None" && secure === false) {
    read.problem("secure", 'Browsers reject sameSite: "none" without Secure. Remove one of them.');
  }
  if (partitioned && secure === false) {
    read.problem(
      "secure",
      "Browsers reject a partitioned cookie without Secure. Remove one of them.",
    );
  }
  if ([secure, httpOnly, partitioned, sameSite, domain, path].every((value) => value === undefined))
    return undefined;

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
    if (demands.httpOnly || httpOnly !== undefined)
      line.set("HttpOnly", demands.httpOnly || httpOnly === true);
    if (sameSite) line.set("SameSite", sameSite);
    if (partitioned !== undefined) line.set("Partitioned", partitioned);
    const crossSite = line.values("SameSite").at(-1)?.toLowerCase() === "none";
    const needsSecure = demands.secure || crossSite || line.has("Partitioned");
    if (needsSecure || secure !== undefined) line.set("Secure", needsSecure || secure === true);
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
