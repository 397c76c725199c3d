import type { Directives } from "../../cache-policy/choose.js";
import { withoutLifetime } from "../../cache-policy/directives.js";
import { restrictionIn } from "../../cache-policy/fields.js";
import type { OptionReader } from "../../options/reader.js";
import type { Duration } from "../../options/values.js";

export interface DirectiveOptions {
  /** Any cache may store the response. It becomes `private` if the response sets a cookie. */
  public?: boolean | undefined;
  /** Only the user's browser may store the response, and no CDN. */
  private?: boolean | undefined;
  /**
   * How long a cache may reuse the response without revalidating: seconds, or text such as `"5m"`.
   */
  maxAge?: Duration | undefined;
  /** Like `maxAge`, but only for CDNs and proxies. It is left off if the response sets a cookie. */
  sMaxAge?: Duration | undefined;
  /** A cache may store the response, but must revalidate before each use. */
  noCache?: boolean | undefined;
  /** No cache may store the response. */
  noStore?: boolean | undefined;
  /** Proxies must not change the body. */
  noTransform?: boolean | undefined;
  /** No cache may use the response after its lifetime without revalidating. */
  mustRevalidate?: boolean | undefined;
  /** Like `mustRevalidate`, but only for CDNs and proxies. */
  proxyRevalidate?: boolean | undefined;
  /** The response never changes, so even a reload need not revalidate. */
  immutable?: boolean | undefined;
  /** How long after its lifetime a cache may use the response, while it fetches a new one. */
  staleWhileRevalidate?: Duration | undefined;
  /** How long after its lifetime a cache may use the response, if the server fails. */
  staleIfError?: Duration | undefined;
}

type Directive = keyof DirectiveOptions;

/**
 * In the order that they are sent. A name that ends in `=` takes a duration.
 *
 * @internal
 */
export const DIRECTIVES = {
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

const DIRECTIVE_KEYS = Object.keys(DIRECTIVES) as Directive[];
const STALE: readonly Directive[] = ["staleWhileRevalidate", "staleIfError"];
const REUSE: readonly Directive[] = ["maxAge", "sMaxAge", "immutable", ...STALE];

/** A duration of zero contradicts nothing: `no-store, max-age=0` is a common spelling. */
const CONTRADICTIONS: readonly (readonly [Directive, string, readonly Directive[]])[] = [
  ["private", "keeps the response out of shared caches", ["public", "sMaxAge"]],
  ["noStore", "forbids storing the response", ["public", ...REUSE]],
  ["noCache", "forbids reuse without revalidation", REUSE],
  ["mustRevalidate", "forbids serving a stale response", STALE],
];

/** @internal */
export interface ReadDirectives extends Directives {
  readonly options: Partial<Record<Directive, number | boolean | undefined>>;
  readonly hasLifetime: boolean;
}

/**
 * What the options do not say about a policy that was given as text.
 *
 * @internal
 */
export interface Written {
  /** All of its directives, in their order. */
  readonly value: string;
  /** It has something that no option stands for. */
  readonly hasMore: boolean;
  readonly warnings: readonly string[];
}

/** @internal */
export function readDirectives(
  read: OptionReader<DirectiveOptions>,
  written: Written | undefined,
): ReadDirectives {
  const values: ReadDirectives["options"] = {};
  const directives: string[] = [];
  for (const name of DIRECTIVE_KEYS) {
    const text = DIRECTIVES[name];
    const value = text.endsWith("=") ? read.duration(name) : read.boolean(name);
    values[name] = value;
    if (typeof value === "number") directives.push(text + value);
    else if (value) directives.push(text);
  }

  // Text that is copied from a working site may contradict itself. A cache then follows the
  // stricter directive (RFC 9111 4.2.1), so it is sent. Only `public` beside `private` is surely a
  // slip.
  let conflict: string | undefined;
  for (const [name, effect, others] of CONTRADICTIONS) {
    for (const other of values[name] ? others.filter((each) => values[each]) : []) {
      if (!written || (name === "private" && other === "public")) {
        read.problem(other, `It contradicts ${name}, which ${effect}. Remove one.`);
      }
      conflict ??= `${DIRECTIVES[other].replace("=", "")} contradicts ${DIRECTIVES[name]}, which ${effect}. Both are sent, and caches should follow ${DIRECTIVES[name]}. Remove one.`;
    }
  }
  if (conflict) read.warn(conflict);
  for (const warning of written?.warnings ?? []) read.warn(warning);

  const value = written && (written.hasMore || conflict) ? written.value : directives.join(", ");
  const hasLifetime = REUSE.some((name) => values[name]);
  const hasLifetimeOrPublic = hasLifetime || values.public === true;
  return { ...directivesFrom(value, hasLifetimeOrPublic), options: values, hasLifetime };
}

/** @internal */
export function directivesFrom(value: string, hasLifetimeOrPublic: boolean): Directives {
  const strict = restrictionIn("cache-control", value);
  const restriction = strict && (hasLifetimeOrPublic ? withoutLifetime(strict) : value);
  return { value, hasLifetimeOrPublic, restriction };
}
