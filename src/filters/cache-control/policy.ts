import { types } from "node:util";
import { CACHE_CONTROL, CDN_CACHE_CONTROL } from "../../caching/cache-policy.js";
import { LONG_AGO } from "../../caching/expires.js";
import { forbidsReuse } from "../../http/cache-directives.js";
import type { List } from "../../options/lists.js";
import { OptionReader } from "../../options/reader.js";
import {
  DIRECTIVE_KEYS,
  type Directives,
  fromText,
  type Header,
  readDirectives,
} from "./directives.js";

export interface CacheControlOptions extends Directives {
  /** Directives for `CDN-Cache-Control` (RFC 9213), as options or as the header's text. */
  cdn?: Directives | string | undefined;
  /** Sends an `Expires` that agrees with the policy, or the given moment. @defaultValue `true` */
  expires?: boolean | Date | undefined;
  /**
   * The statuses that get the policy. A 304 counts as a 200.
   * @defaultValue 200, 203, 204, 206, 301 and 308 for a lifetime, and all for a restriction
   */
  statuses?: List<number | string> | undefined;
  /** Request headers to add to `Vary`. */
  vary?: List | undefined;
  /** Replaces every policy header that the handler set. @defaultValue `false` */
  override?: boolean | undefined;
}

export interface Policy {
  readonly header: Header;
  readonly cdn: Header | undefined;
  /** It lets some cache use the response without asking. */
  readonly grantsLifetime: boolean;
  /** It is anything but `no-store` or `private, no-cache`, so some cache may share or reuse. */
  readonly mayGrant: boolean;
  readonly isImmutable: boolean;
  /** It has more than `vary` and `cdn`. */
  readonly setsCacheControl: boolean;
  /** A fixed header value, or seconds from the response's `Date`. */
  readonly expires: string | number | undefined;
  readonly statuses: ReadonlySet<number>;
  /** The user gave `statuses`, which then bind the restrictions too. */
  readonly hasStatuses: boolean;
  readonly vary: string;
  readonly override: boolean;
}

const KEYS = [...DIRECTIVE_KEYS, "cdn", "expires", "statuses", "vary", "override"] as const;
const DEFAULT_STATUSES: ReadonlySet<number> = new Set([200, 203, 204, 206, 301, 308]);
const NEEDS_DIRECTIVE = 'Give a directive, such as maxAge: "5m" or noStore: true.';

export function readPolicy(options: CacheControlOptions | string): Policy {
  const read = new OptionReader<CacheControlOptions>(
    "cacheControl",
    fromText(options, "options"),
    KEYS,
  );
  const header = readDirectives(read, CACHE_CONTROL);
  const forCdn = fromText(read.raw("cdn"), "cdn");
  const cdn =
    forCdn === undefined
      ? undefined
      : readDirectives(read.nested<Directives>("cdn", DIRECTIVE_KEYS, forCdn), CDN_CACHE_CONTROL);
  if (read.ok && cdn?.value === "") read.problem("cdn", NEEDS_DIRECTIVE);

  const given = read.switchOr("expires") ?? true;
  const expires = isExpires(given)
    ? given
    : read.problem("expires", "Use true, false or a valid Date.");
  const statuses = read.integers("statuses", 200, 599);
  if (read.list("statuses")?.length === 0)
    read.problem("statuses", "List a status, or leave it out.");
  const vary = read.tokens("vary", "Accept-Language")?.join(", ") ?? "";
  const override = read.boolean("override") ?? false;
  if (read.ok && header.value === "" && !cdn && vary === "" && typeof expires === "boolean") {
    read.problem("options", NEEDS_DIRECTIVE, options);
  }
  read.finish();

  const { noStore, noCache, maxAge } = header.values;
  const implied = noStore || noCache ? LONG_AGO : (maxAge as number | undefined);
  const expiry = expires === true ? implied : expires ? expires.toUTCString() : undefined;
  const setsCacheControl = header.value !== "" || expiry !== undefined;
  return {
    header,
    cdn,
    grantsLifetime: header.grantsLifetime || Boolean(cdn?.grantsLifetime) || types.isDate(expires),
    mayGrant:
      (setsCacheControl && !forbidsReuse(header.value)) || Boolean(cdn && !forbidsReuse(cdn.value)),
    isImmutable: Boolean(header.values.immutable || cdn?.values.immutable),
    setsCacheControl,
    expires: expiry,
    hasStatuses: statuses !== undefined,
    statuses: statuses ? new Set(statuses) : DEFAULT_STATUSES,
    vary,
    override,
  };
}

function isExpires(value: unknown): value is boolean | Date {
  if (!types.isDate(value)) return typeof value === "boolean";
  return value.getUTCFullYear() >= 1900 && value.getUTCFullYear() <= 9999;
}
