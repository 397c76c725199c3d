// Checks the options, and turns them into a policy.

import type { IncomingMessage } from "node:http";
import { andThen } from "../../core/callbacks.js";
import type { MaybePromise } from "../../core/types.js";
import { type Warn, warnOnce } from "../../diagnostics/report.js";
import { listItems, WORDS } from "../../options/lists.js";
import { OptionReader } from "../../options/reader.js";
import { promisified, takesCallback } from "./callback-form.js";
import type { CalledBackOptions, CorsConfig, CorsDenial, CorsOptions } from "./options.js";
import { OriginList } from "./origin-list.js";
import { parseOrigin } from "./origins.js";
import { warnOfStrangers } from "./strangers.js";
import type { PreflightTerm } from "./terms.js";

type OriginPredicate = (origin: string, req: IncomingMessage) => unknown;

/** An `origin` function that was written for npm's `cors`. */
interface OriginCallback {
  /** The value for `Access-Control-Allow-Origin`, if the request is allowed. */
  allowOrigin(origin: string | undefined): Promise<string | undefined>;
}

/** Options that have been checked. */
export interface CorsPolicy {
  readonly filter: string;
  readonly origins: "*" | OriginList | OriginPredicate | OriginCallback;
  /** A function chose these options, and may choose others for the next request. */
  readonly isPerRequest: boolean;
  /** The CORS headers depend on the origin. */
  readonly varies: boolean;
  readonly credentials: boolean;
  /** `undefined` allows whatever is requested, here and in `allowedHeaders`. */
  readonly methods: Allowed | undefined;
  readonly allowedHeaders: Allowed | undefined;
  readonly exposedHeaders: readonly string[];
  /** `exposedHeaders` was not given, so the app may not know that a handler's own are removed. */
  readonly exposesByDefault: boolean;
  readonly warn: Warn;
  readonly exposeTiming: boolean;
  readonly maxAge: string;
  /** Those of the options for a preflight that were given, each as its header would say it. */
  readonly givenTerms: Record<PreflightTerm, string | undefined>;
  readonly optionsSuccessStatus: number;
  readonly preflightContinue: boolean;
  readonly rejectDisallowed: boolean;
  readonly onDenied: ((denial: CorsDenial<IncomingMessage>) => void) | undefined;
}

interface Allowed {
  readonly names: ReadonlySet<string>;
  readonly header: string;
}

const DEFAULT_METHODS = ["GET", "HEAD", "PUT", "PATCH", "POST", "DELETE"];

/** One policy for every request, or a function that returns each request's. */
export function readConfig(
  filter: string,
  config: CorsConfig<IncomingMessage>,
): CorsPolicy | ((req: IncomingMessage) => MaybePromise<CorsPolicy>) {
  const warn = warnOnce(filter);
  if (typeof config !== "function") return readPolicy(filter, config, warn, false);
  if (config.length > 1) {
    const optionsFor = promisified(config, (returned) => "origin" in Object(returned));
    return async (req) => {
      const chosen = (await optionsFor(req)) as CalledBackOptions<IncomingMessage> | undefined;
      return readPolicy(filter, fromCallback(chosen, req.headers.origin), warn, true);
    };
  }
  const choose = config as (req: IncomingMessage) => MaybePromise<CorsOptions | undefined>;
  const policies = new WeakMap<object, CorsPolicy>();
  return (req) =>
    andThen(choose(req), (chosen) => {
      const options = chosen ?? DENY_ALL;
      const policy = policies.get(options) ?? readPolicy(filter, options, warn, true);
      policies.set(options, policy);
      return policy;
    });
}

const DENY_ALL: CorsOptions = { origin: [] };

/** Our options for those that a callback was given, where `origin` means what it does in npm's. */
function fromCallback(
  options: CalledBackOptions<IncomingMessage> | undefined,
  requestOrigin: string | undefined,
): CorsOptions {
  if (!options) return DENY_ALL;
  // Anything but an object is left as it is, for the reader to refuse.
  if (typeof options !== "object" || Symbol.iterator in options) return options as CorsOptions;
  const { origin } = { origin: "*", ...options };
  return { ...options, origin: isOwnOrigin(origin, requestOrigin) ? () => true : origin || [] };
}

/** The client chose the text of its origin, so it must never be read as a list or a pattern. */
function isOwnOrigin(value: unknown, requestOrigin: string | undefined): value is true {
  return value === true || (Boolean(value) && value === requestOrigin);
}

/** Each value that the function calls back with is checked as the option `origin` would be. */
function readOriginCallback(
  filter: string,
  fn: (origin: string | undefined, callback: never) => unknown,
  credentials: boolean,
  warn: Warn,
): OriginCallback {
  const originsFor = promisified(fn, (returned) => typeof returned === "boolean");
  return {
    async allowOrigin(origin) {
      const value = await originsFor(origin);
      if (!value) return undefined;
      if (isOwnOrigin(value, origin)) return parseOrigin(origin ?? "") && origin;
      const read = new OptionReader(filter, { origin: value } as CorsOptions);
      const origins = readOriginList(read, read.raw("origin"), credentials, true);
      read.finish(warn);
      if (origins === "*") return origins;
      if (credentials) warnOfStrangers(filter, origins);
      return origin !== undefined && origins.has(origin) ? origin : undefined;
    },
  };
}

function readPolicy(
  filter: string,
  options: CorsOptions,
  warn: Warn,
  isPerRequest: boolean,
): CorsPolicy {
  const read = new OptionReader(filter, options);
  const credentials = read.boolean("credentials") ?? false;
  const origin = read.switchOr("origin");
  let origins: CorsPolicy["origins"];
  if (typeof origin !== "function")
    origins = readOriginList(read, origin, credentials, isPerRequest);
  else if (takesCallback(origin))
    origins = readOriginCallback(filter, origin as never, credentials, warn);
  else origins = origin as OriginPredicate;
  const methods =
    read.tokens("methods", "PUT")?.map((each) => each.toUpperCase()) ?? DEFAULT_METHODS;
  const allowedHeaders = read.tokens("allowedHeaders", "Content-Type") ?? ["*"];
  const lowerCaseHeaders = allowedHeaders.map((each) => each.toLowerCase());
  const exposedHeaders = read.tokens("exposedHeaders", "ETag") ?? [];
  read.warnIfBlank("methods", "only GET, HEAD and POST are allowed");
  read.warnIfBlank("allowedHeaders", "a preflight that names any header is refused");
  if (credentials && exposedHeaders.includes("*")) {
    read.problem(
      "exposedHeaders",
      'With credentials, browsers read "*" as a name. List the headers.',
    );
  }
  const maxAge = read.duration("maxAge");
  const ifGiven = (key: "methods" | "allowedHeaders", names: string[]): string | undefined =>
    read.raw(key) === undefined ? undefined : names.join();
  const policy: CorsPolicy = {
    filter,
    origins,
    isPerRequest,
    // A function may choose by the origin, so even its policy that allows everyone varies.
    varies: isPerRequest || origins !== "*",
    credentials,
    methods: allowed(methods, [...methods, "GET", "HEAD", "POST"]),
    allowedHeaders: allowed(allowedHeaders, lowerCaseHeaders),
    exposedHeaders,
    exposesByDefault: read.raw("exposedHeaders") === undefined,
    warn,
    exposeTiming: read.boolean("exposeTiming") ?? false,
    maxAge: String(maxAge ?? 3600),
    givenTerms: {
      methods: ifGiven("methods", methods),
      allowedHeaders: ifGiven("allowedHeaders", lowerCaseHeaders),
      maxAge: maxAge?.toString(),
    },
    optionsSuccessStatus: read.integer("optionsSuccessStatus", 200, 299) ?? 204,
    preflightContinue: read.boolean("preflightContinue") ?? false,
    rejectDisallowed: read.boolean("rejectDisallowed") ?? false,
    onDenied: read.callback("onDenied"),
  };
  read.finish(warn);
  if (credentials && origins instanceof OriginList) warnOfStrangers(filter, origins);
  return policy;
}

function allowed(listed: readonly string[], names: readonly string[]): Allowed | undefined {
  return listed.includes("*") ? undefined : { names: new Set(names), header: listed.join(", ") };
}

function readOriginList(
  read: OptionReader<CorsOptions>,
  origin: unknown,
  credentials: boolean,
  mayBeEmpty: boolean,
): "*" | OriginList {
  const isNobody = origin === undefined || (origin === false && mayBeEmpty);
  const entries = origin === true ? ["*"] : listItems(isNobody ? [] : (origin ?? []), WORDS);
  // A tenant may have no origins yet. At start-up, an empty list is a mistake.
  if (entries.length === 0 && !mayBeEmpty) {
    read.problem(
      "origin",
      'List the origins to allow, such as "https://app.example.com", or use "*".',
    );
  }
  const everyone = entries.length > 0 && entries.every((entry) => entry === "*");
  if (credentials && (everyone || entries.includes("null"))) {
    read.problem(
      "origin",
      "With credentials, this lets any site act as your users. List your own origins.",
    );
  }
  if (everyone) return "*";

  const origins = new OriginList();
  for (const entry of entries) {
    const fix = origins.add(entry);
    if (fix) read.problem("origin", fix, entry);
  }
  return origins;
}
