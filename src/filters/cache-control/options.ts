import { types } from "node:util";
import type { CachePolicy } from "../../cache-policy/choose.js";
import { forbidsReuse } from "../../cache-policy/directives.js";
import { LONG_AGO } from "../../cache-policy/fields.js";
import type { Warn } from "../../diagnostics/report.js";
import type { List } from "../../options/lists.js";
import { OptionReader } from "../../options/reader.js";
import { DIRECTIVE_KEYS, type DirectiveOptions, fromText, readDirectives } from "./directives.js";

export interface CacheControlOptions extends DirectiveOptions {
  /** A separate policy for CDNs, sent as `CDN-Cache-Control`. Give options, or the header's text. */
  cdn?: DirectiveOptions | string | undefined;
  /**
   * `true` sends an `Expires` header that agrees with the policy. A `Date` sends that moment.
   * @defaultValue `true`
   */
  expires?: boolean | Date | undefined;
  /**
   * The statuses that get the policy. A 304 counts as a 200.
   * @defaultValue 200, 203, 204, 206, 301 and 308 get a lifetime such as `maxAge`. Every status gets
   * `private`, `noCache` and `noStore`.
   */
  statuses?: List<number | string> | undefined;
  /** The names of request headers to add to `Vary`, on every response. */
  vary?: List | undefined;
  /**
   * Replaces the handler's own `Cache-Control`, and its headers for CDNs.
   * @defaultValue `false`
   */
  override?: boolean | undefined;
  /**
   * Makes `noStore`, `noCache` or `private` a rule that no handler or middleware can loosen, in the
   * browser or at any CDN.
   * @defaultValue `false`
   */
  final?: boolean | undefined;
}

const KEYS = [
  ...DIRECTIVE_KEYS,
  "cdn",
  "expires",
  "statuses",
  "vary",
  "override",
  "final",
] as const;
const NEEDS_DIRECTIVE = 'Give a directive, such as maxAge: "5m" or noStore: true.';

export function readPolicy(options: CacheControlOptions | string, warn?: Warn): CachePolicy {
  const read = new OptionReader<CacheControlOptions>(
    "cacheControl",
    fromText(options, "options"),
    KEYS,
  );
  const header = readDirectives(read);
  const forCdn = fromText(read.raw("cdn"), "cdn");
  const cdn =
    forCdn === undefined
      ? undefined
      : readDirectives(read.nested<DirectiveOptions>("cdn", DIRECTIVE_KEYS, forCdn));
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
  const final = read.boolean("final") ?? false;
  if (read.ok && header.value === "" && !cdn && vary === "" && typeof expires === "boolean") {
    read.problem("options", NEEDS_DIRECTIVE, options);
  }
  const hasDate = types.isDate(expires);
  if (final && (header.grant || cdn?.grant || hasDate)) {
    read.problem("final", "Only a restriction can be final. Remove the lifetime and public.");
  } else if (final && read.ok && !header.restriction && !cdn?.restriction) {
    read.problem("final", "Add the restriction to enforce: noStore, noCache or private.");
  }
  read.finish(warn);

  const { noStore, noCache, maxAge } = header.options;
  const implied = noStore || noCache ? LONG_AGO : (maxAge as number | undefined);
  const cacheControl = hasDate ? { ...header, grant: true } : header.value ? header : undefined;
  return {
    cacheControl,
    cdn,
    expires: hasDate ? expires.toUTCString() : expires ? implied : undefined,
    hasLifetime: header.hasLifetime || cdn?.hasLifetime || hasDate,
    allowsReuse: [cacheControl, cdn].some((each) => each && !forbidsReuse(each.value)),
    isImmutable: Boolean(header.options.immutable || cdn?.options.immutable),
    statuses,
    vary,
    override,
    final,
  };
}

function isExpires(value: unknown): value is boolean | Date {
  if (!types.isDate(value)) return typeof value === "boolean";
  return value.getUTCFullYear() >= 1900 && value.getUTCFullYear() <= 9999;
}
