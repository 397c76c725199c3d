import type { IncomingMessage } from "node:http";
import type { Duration } from "../../options/duration.js";
import type { List } from "../../options/lists.js";
import { OptionReader } from "../../options/reader.js";
import { OriginList } from "./origin-list.js";
import { warnIfPublicSuffix } from "./public-suffix.js";

export type OriginPredicate<Req> = (origin: string, req: Req) => boolean | PromiseLike<boolean>;

export interface CorsDenial<Req> {
  reason: "origin" | "method" | "headers";
  origin: string;
  /** Names the option to change, and the listed origin that nearly matched, if one did. */
  message: string;
  req: Req;
}

export interface CorsOptions<Req extends IncomingMessage = IncomingMessage> {
  /**
   * `"*"`, origins, patterns (`https://*.example.com`, `https://pr-*.example.com`,
   * `http://localhost:*`), RegExps, or a function that returns `true`.
   */
  origin: true | List<string | URL | RegExp> | OriginPredicate<Req>;
  /** Lets pages send cookies and read the answer. @defaultValue `false` */
  credentials?: boolean | undefined;
  /** GET, HEAD and POST need no listing. @defaultValue GET, HEAD, PUT, PATCH, POST, DELETE */
  methods?: List | undefined;
  /** @defaultValue those requested, which is also what `"*"` means */
  allowedHeaders?: List | undefined;
  /** Response headers that pages may read. @defaultValue none */
  exposedHeaders?: List | undefined;
  /** Sends `Timing-Allow-Origin`, so that pages may read `Server-Timing`. @defaultValue `false` */
  exposeTiming?: boolean | undefined;
  /** How long a browser may keep a preflight's answer. @defaultValue `"1h"` */
  maxAge?: Duration | undefined;
  /** @defaultValue `204` */
  optionsSuccessStatus?: number | undefined;
  /** Sets the headers of an allowed preflight and calls `next()`. @defaultValue `false` */
  preflightContinue?: boolean | undefined;
  /** Answers a request from another origin with 403, before the handler. @defaultValue `false` */
  rejectDisallowed?: boolean | undefined;
  /** Told of each cross-origin request that is denied. */
  onDenied?: ((denial: CorsDenial<Req>) => void) | undefined;
}

export interface Policy<Req> {
  readonly name: string;
  /** `undefined` allows every origin. */
  readonly origins: OriginList | undefined;
  readonly predicate: OriginPredicate<Req> | undefined;
  /** The answer depends on the origin. */
  readonly varies: boolean;
  readonly credentials: boolean;
  /** `undefined` allows whatever is requested, here and in `allowedHeaders`. */
  readonly methods: Allowed | undefined;
  readonly allowedHeaders: Allowed | undefined;
  readonly exposedHeaders: string | undefined;
  readonly exposeTiming: boolean;
  readonly maxAge: string;
  readonly optionsSuccessStatus: number;
  readonly preflightContinue: boolean;
  readonly rejectDisallowed: boolean;
  readonly onDenied: ((denial: CorsDenial<Req>) => void) | undefined;
}

interface Allowed {
  readonly names: ReadonlySet<string>;
  readonly header: string;
}

const KEYS = [
  "origin",
  "credentials",
  "methods",
  "allowedHeaders",
  "exposedHeaders",
  "exposeTiming",
  "maxAge",
  "optionsSuccessStatus",
  "preflightContinue",
  "rejectDisallowed",
  "onDenied",
] as const;

const DEFAULT_METHODS = ["GET", "HEAD", "PUT", "PATCH", "POST", "DELETE"];

export function readPolicy<Req extends IncomingMessage>(
  name: string,
  options: CorsOptions<Req>,
): Policy<Req> {
  const read = new OptionReader(name, options, KEYS);
  const credentials = read.boolean("credentials") ?? false;
  const origin = read.raw("origin");
  const predicate = typeof origin === "function" ? guardPredicate(name, origin) : undefined;
  const origins = predicate ? new OriginList() : readOrigins(read, credentials);
  const methods =
    read.tokens("methods", "PUT")?.map((each) => each.toUpperCase()) ?? DEFAULT_METHODS;
  const allowedHeaders = read.tokens("allowedHeaders", "Content-Type") ?? ["*"];
  const exposedHeaders = read.tokens("exposedHeaders", "ETag") ?? [];
  if (credentials && exposedHeaders.includes("*")) {
    read.problem(
      "exposedHeaders",
      'With credentials, browsers read "*" as a name. List the headers.',
    );
  }
  const policy: Policy<Req> = {
    name,
    origins,
    predicate,
    varies: origins !== undefined,
    credentials,
    methods: allowed(methods, [...methods, "GET", "HEAD", "POST"]),
    allowedHeaders: allowed(
      allowedHeaders,
      allowedHeaders.map((each) => each.toLowerCase()),
    ),
    exposedHeaders: exposedHeaders.join(", ") || undefined,
    exposeTiming: read.boolean("exposeTiming") ?? false,
    maxAge: String(read.duration("maxAge") ?? 3600),
    optionsSuccessStatus: read.integer("optionsSuccessStatus", 200, 299) ?? 204,
    preflightContinue: read.boolean("preflightContinue") ?? false,
    rejectDisallowed: read.boolean("rejectDisallowed") ?? false,
    onDenied: read.callback("onDenied"),
  };
  read.finish();
  for (const [pattern, base] of credentials && origins ? origins.wildcards : []) {
    warnIfPublicSuffix(name, pattern, base);
  }
  return policy;
}

export function denyingPolicy<Req extends IncomingMessage>(name: string): Policy<Req> {
  return readPolicy<Req>(name, { origin: () => false });
}

function allowed(listed: readonly string[], names: readonly string[]): Allowed | undefined {
  return listed.includes("*") ? undefined : { names: new Set(names), header: listed.join(", ") };
}

function readOrigins(
  read: Pick<OptionReader<{ origin: unknown }>, "switchOr" | "list" | "problem">,
  credentials: boolean,
): OriginList | undefined {
  const given = read.switchOr("origin");
  const entries = given === true ? ["*"] : given === false ? [false] : (read.list("origin") ?? []);
  if (entries.length === 0) {
    return read.problem(
      "origin",
      'List the origins to allow, such as "https://app.example.com", or use "*".',
    );
  }
  const everyone = entries.every((entry) => entry === "*");
  if (credentials && (everyone || entries.includes("null"))) {
    read.problem(
      "origin",
      "With credentials, this lets any site act as your users. List your own origins.",
    );
  }
  if (everyone) return undefined;

  const origins = new OriginList();
  for (const entry of entries) {
    const fix = origins.add(entry);
    if (fix) read.problem("origin", fix, entry);
  }
  return origins;
}

/**
 * npm's `cors` passes a callback where we pass the request. Such a function is never called: it
 * would throw, perhaps later, where nothing can catch it.
 */
function guardPredicate<Req>(name: string, predicate: OriginPredicate<Req>): OriginPredicate<Req> {
  const [, second, body = ""] =
    /^[^(=]*\([^,()]*,\s*(\w+)\s*\)(.*)$/s.exec(String(predicate)) ?? [];
  const use = /^(cb|callback|done)$/.test(second ?? "") ? "\\b" : "\\(";
  if (!second || !new RegExp(`(?<![\\w.$])${second}${use}`).test(body)) return predicate;
  return () => {
    throw new TypeError(
      `${name}: origin takes a callback, as in npm's cors. Write (origin, req) => boolean, or return a promise of one.`,
    );
  };
}
