import { types } from "node:util";
import { fieldName } from "../../http/fields.js";
import type { Duration } from "../../options/duration.js";
import { type List, OptionReader } from "../../options/reader.js";
import type { OwnPolicy } from "../../validation/cache-policy.js";

export interface CacheControlOptions {
  /** Becomes `private` on a response that sets a cookie. */
  public?: boolean | undefined;
  private?: boolean | undefined;
  maxAge?: Duration | undefined;
  /** Left off a response that sets a cookie. */
  sMaxAge?: Duration | undefined;
  noCache?: boolean | undefined;
  /** Goes on every response, whatever its method and status. */
  noStore?: boolean | undefined;
  noTransform?: boolean | undefined;
  mustRevalidate?: boolean | undefined;
  proxyRevalidate?: boolean | undefined;
  immutable?: boolean | undefined;
  staleWhileRevalidate?: Duration | undefined;
  staleIfError?: Duration | undefined;
  /** Sends an `Expires` that agrees with the policy, or the given moment. @defaultValue `true` */
  expires?: boolean | Date | undefined;
  /** The statuses that get the policy. @defaultValue 200, 203, 204, 206, 301, 304, 308 */
  statuses?: List<number | string> | undefined;
  /** Request headers to add to `Vary`. */
  vary?: List | undefined;
  /** Replaces a `Cache-Control` that the handler set. @defaultValue `false` */
  override?: boolean | undefined;
}

export interface Policy {
  readonly header: OwnPolicy;
  readonly private: boolean;
  /** It lets some cache use the response without asking. */
  readonly grantsLifetime: boolean;
  readonly noStore: boolean;
  /** A fixed header value, or seconds from the response's `Date`. */
  readonly expires: string | number | undefined;
  readonly statuses: ReadonlySet<number>;
  readonly vary: string;
  readonly override: boolean;
}

/** In the order that they are sent. A name that ends in `=` takes a duration. */
const DIRECTIVES = {
  public: "public",
  private: "private",
  noStore: "no-store",
  noCache: "no-cache",
  maxAge: "max-age=",
  sMaxAge: "s-maxage=",
  noTransform: "no-transform",
  mustRevalidate: "must-revalidate",
  proxyRevalidate: "proxy-revalidate",
  immutable: "immutable",
  staleWhileRevalidate: "stale-while-revalidate=",
  staleIfError: "stale-if-error=",
} as const;

type Directive = keyof typeof DIRECTIVES;

const NAMES = Object.keys(DIRECTIVES) as Directive[];
const KEYS = [...NAMES, "expires", "statuses", "vary", "override"] as const;
const STALE: readonly Directive[] = ["staleWhileRevalidate", "staleIfError"];
const REUSE: readonly Directive[] = ["maxAge", "sMaxAge", "immutable", ...STALE];

/** A duration of zero contradicts nothing: `no-store, max-age=0` is a common spelling. */
const CONTRADICTIONS: readonly (readonly [Directive, string, readonly Directive[]])[] = [
  ["private", "keeps the response out of shared caches", ["public", "sMaxAge"]],
  ["noStore", "forbids storing the response", ["public", ...REUSE]],
  ["noCache", "forbids reuse without asking the server", REUSE],
  ["mustRevalidate", "forbids serving a stale response", STALE],
];

const CACHE_CONTROL = fieldName("Cache-Control");
const DEFAULT_STATUSES: ReadonlySet<number> = new Set([200, 203, 204, 206, 301, 304, 308]);
const LONG_AGO = "Thu, 01 Jan 1970 00:00:00 GMT";

export function readPolicy(options: CacheControlOptions): Policy {
  const read = new OptionReader("cacheControl", options, KEYS);
  const values: Partial<Record<Directive, number | boolean | undefined>> = {};
  const directives: string[] = [];
  for (const name of NAMES) {
    const text = DIRECTIVES[name];
    const value = text.endsWith("=") ? read.duration(name) : read.boolean(name);
    values[name] = value;
    if (typeof value === "number") directives.push(text + value);
    else if (value) directives.push(text);
  }
  for (const [name, effect, others] of CONTRADICTIONS) {
    for (const other of values[name] ? others : []) {
      if (values[other])
        read.problem(other, `It contradicts ${name}, which ${effect}. Remove one.`);
    }
  }

  const expires = read.check("expires", isExpires, "Use true, false or a valid Date.") ?? true;
  const statuses = read.integers("statuses", 200, 599);
  if (read.list("statuses")?.length === 0)
    read.problem("statuses", "List a status, or leave it out.");
  const vary = read.tokens("vary", "Accept-Language")?.join(", ") ?? "";
  const override = read.boolean("override") ?? false;
  if (read.ok && directives.length === 0 && vary === "" && typeof expires === "boolean") {
    read.problem("options", 'Give a directive, such as maxAge: "5m" or noStore: true.', options);
  }
  read.finish();

  const implied =
    values.noStore || values.noCache ? LONG_AGO : (values.maxAge as number | undefined);
  return {
    header: { field: CACHE_CONTROL, value: directives.join(", ") },
    private: values.private === true,
    grantsLifetime: REUSE.some((name) => values[name]) || typeof expires === "object",
    noStore: values.noStore === true,
    expires: expires === true ? implied : expires ? expires.toUTCString() : undefined,
    statuses: statuses ? new Set(statuses) : DEFAULT_STATUSES,
    vary,
    override,
  };
}

function isExpires(value: unknown): boolean {
  if (!types.isDate(value)) return typeof value === "boolean";
  return value.getUTCFullYear() >= 1900 && value.getUTCFullYear() <= 9999;
}
