import type { IncomingMessage } from "node:http";
import { andThen } from "../../core/callbacks.js";
import type { MaybePromise } from "../../core/types.js";
import { type Warn, warnOnce } from "../../diagnostics/report.js";
import { FilterConfigError } from "../../options/error.js";
import { type List, listItems, WORDS } from "../../options/lists.js";
import { OptionReader } from "../../options/reader.js";
import type { Duration } from "../../options/values.js";
import { adviceOnOptionsCallback, adviceOnOriginCallback } from "./callback-form.js";
import { OriginList } from "./origin-list.js";
import { warnOfStrangers } from "./strangers.js";

type OriginPredicate<Req> = (origin: string, req: Req) => boolean | PromiseLike<boolean>;

export interface CorsDenial<Req> {
  reason: "origin" | "method" | "headers";
  origin: string;
  /** Names the option to change, and the listed origin that nearly matched, if one did. */
  message: string;
  req: Req;
}

export interface CorsOptions<Req extends IncomingMessage = IncomingMessage> {
  /**
   * The origins whose pages may read responses. Give `"*"` for everyone, or list origins, RegExps
   * and patterns such as `https://*.example.com` and `http://localhost:*`. One string may hold
   * several, with commas. Or give a function, which must return `true` to allow an origin.
   */
  origin: true | List<string | URL | RegExp> | OriginPredicate<Req>;
  /** Lets those pages send cookies and still read the response. @defaultValue `false` */
  credentials?: boolean | undefined;
  /**
   * The methods that a preflight may ask for. GET, HEAD and POST are always allowed.
   * @defaultValue GET, HEAD, PUT, PATCH, POST, DELETE
   */
  methods?: List | undefined;
  /** The request headers that a preflight may ask for. @defaultValue any, as with `"*"` */
  allowedHeaders?: List | undefined;
  /** The response headers that pages may read, beyond the basic ones. @defaultValue none */
  exposedHeaders?: List | undefined;
  /** Sends `Timing-Allow-Origin`, so that pages may read `Server-Timing`. @defaultValue `false` */
  exposeTiming?: boolean | undefined;
  /** How long a browser may remember the answer to a preflight. @defaultValue `"1h"` */
  maxAge?: Duration | undefined;
  /** The status for an allowed preflight. @defaultValue `204` */
  optionsSuccessStatus?: number | undefined;
  /** Sets the headers for an allowed preflight, and then calls `next()`. @defaultValue `false` */
  preflightContinue?: boolean | undefined;
  /**
   * Answers 403 to a request from an origin that is not allowed, so that the handler does not run.
   * @defaultValue `false`
   */
  rejectDisallowed?: boolean | undefined;
  /** Called for each request that is denied, with a message that says why. */
  onDenied?: ((denial: CorsDenial<Req>) => void) | undefined;
}

/** Options, or a function that gives those of each request. `undefined` allows nothing. */
export type CorsConfig<Req extends IncomingMessage> =
  CorsOptions<Req> | ((req: Req) => MaybePromise<CorsOptions<Req> | undefined>);

/**
 * Options that have been checked.
 *
 * @internal
 */
export interface CorsPolicy {
  readonly filter: string;
  readonly origins: "*" | OriginList | OriginPredicate<IncomingMessage>;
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
  readonly preflightTerms: readonly (string | undefined)[];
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

/**
 * One policy for every request, or a function that gives each request's.
 *
 * @internal
 */
export function readConfig(
  filter: string,
  config: CorsConfig<IncomingMessage>,
): CorsPolicy | ((req: IncomingMessage) => MaybePromise<CorsPolicy>) {
  const warn = warnOnce(filter);
  if (typeof config !== "function") return readPolicy(filter, config, warn, false);
  if (config.length > 1) {
    const fix = adviceOnOptionsCallback(config);
    throw new FilterConfigError([{ filter, option: "options", value: config, fix }]);
  }
  const denyAll: CorsOptions = { origin: [] };
  const policies = new WeakMap<object, CorsPolicy>();
  return (req) =>
    andThen(config(req), (chosen) => {
      const options = chosen ?? denyAll;
      const policy = policies.get(options) ?? readPolicy(filter, options, warn, true);
      policies.set(options, policy);
      return policy;
    });
}

function readPolicy(
  filter: string,
  options: CorsOptions,
  warn: Warn,
  isPerRequest: boolean,
): CorsPolicy {
  const read = new OptionReader(filter, options);
  const credentials = read.boolean("credentials") ?? false;
  const origins = readOrigins(read, credentials, isPerRequest);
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
    preflightTerms: [
      ifGiven("methods", methods),
      ifGiven("allowedHeaders", lowerCaseHeaders),
      maxAge?.toString(),
    ],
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

function readOrigins(
  read: OptionReader<CorsOptions>,
  credentials: boolean,
  mayBeEmpty: boolean,
): CorsPolicy["origins"] {
  const origin = read.switchOr("origin");
  if (typeof origin === "function") {
    const fix = adviceOnOriginCallback(origin);
    if (fix) read.problem("origin", fix);
    return origin;
  }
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
