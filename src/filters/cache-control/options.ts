import { types } from "node:util";
import type { CachePolicy } from "../../cache-policy/choose.js";
import { forbidsReuse, isStrict } from "../../cache-policy/directives.js";
import { LONG_AGO } from "../../cache-policy/fields.js";
import type { Warn } from "../../diagnostics/report.js";
import type { List } from "../../options/lists.js";
import { OptionReader } from "../../options/reader.js";
import { parseBoolean, parseInteger } from "../../options/values.js";
import { type DirectiveOptions, type ReadDirectives, readDirectives } from "./directives.js";
import { readText } from "./text.js";

export interface CacheControlOptions extends DirectiveOptions {
  /**
   * A separate policy for CDNs, sent as `CDN-Cache-Control`. Give options, or the header's text.
   */
  cdn?: DirectiveOptions | string | undefined;
  /**
   * `true` sends an `Expires` header that agrees with the policy. A `Date` sends that moment.
   * @defaultValue `true`
   */
  expires?: boolean | Date | undefined;
  /**
   * The statuses that get the policy. A 304 counts as a 200.
   * @defaultValue 200, 203, 204, 206, 301 and 308 get a lifetime such as `maxAge`. Every status gets
   * `private`, `noCache`, `noStore` and a lifetime of zero.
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

const NEEDS_DIRECTIVE = 'Give a directive, such as maxAge: "5m" or noStore: true.';

export function readPolicy(options: CacheControlOptions | string, warn?: Warn): CachePolicy {
  const [given, written] = typeof options === "string" ? readText(options, "options") : [options];
  const read = new OptionReader<CacheControlOptions>("cacheControl", given);
  const header = readDirectives(read, written);
  const cdn = readCdn(read);
  const expires = read.parse("expires", parseExpires, "Use true, false or a valid Date.") ?? true;
  const parseStatus = (item: unknown): number | undefined => parseInteger(item, 200, 599);
  const statuses = read.list("statuses", parseStatus, "Use a whole number from 200 to 599.");
  const vary = read.tokens("vary", "Accept-Language")?.join(", ") ?? "";
  const override = read.boolean("override") ?? false;
  const final = read.boolean("final") ?? false;
  const hasDate = types.isDate(expires);
  if (statuses?.length === 0 && read.isValid("statuses"))
    read.problem("statuses", "List a status, or leave it out.");
  if (cdn?.value === "" && read.isValid("cdn")) read.problem("cdn", NEEDS_DIRECTIVE);
  const isEmpty = header.value === "" && !cdn && vary === "" && !hasDate;
  if (isEmpty && read.ok) read.problem("options", NEEDS_DIRECTIVE, options);
  if (final && (header.hasLifetimeOrPublic || cdn?.hasLifetimeOrPublic || hasDate)) {
    read.problem("final", "Only a restriction can be final. Remove the lifetime and public.");
  } else if (final && read.ok && !isStrict(header.value) && !isStrict(cdn?.value ?? "")) {
    read.problem("final", "Add the restriction to enforce: noStore, noCache or private.");
  }
  read.finish(warn);

  const cacheControl = hasDate
    ? { ...header, hasLifetimeOrPublic: true }
    : header.value
      ? header
      : undefined;
  return {
    cacheControl,
    cdn,
    expires: hasDate ? expires.toUTCString() : expires ? impliedExpires(header.options) : undefined,
    hasLifetime: header.hasLifetime || cdn?.hasLifetime || hasDate,
    allowsReuse: [cacheControl, cdn].some((each) => each && !forbidsReuse(each.value)),
    isImmutable: Boolean(header.options.immutable || cdn?.options.immutable),
    noTransform: header.options.noTransform === true,
    statuses,
    vary,
    override,
    final,
  };
}

function readCdn(read: OptionReader<CacheControlOptions>): ReadDirectives | undefined {
  const cdn = read.raw("cdn");
  if (cdn === undefined) return undefined;
  const [given, written] = typeof cdn === "string" ? readText(cdn, "cdn") : [cdn];
  return read.nested("cdn", (inner) => readDirectives(inner, written), given);
}

/**
 * Only a shared cache goes by `Expires` beside `max-age`, so `s-maxage` counts if it is shorter.
 *
 * @internal
 */
export function impliedExpires(options: ReadDirectives["options"]): string | number | undefined {
  const { noStore, noCache, maxAge, sMaxAge = maxAge } = options;
  if (noStore || noCache) return LONG_AGO;
  if (maxAge === undefined) return undefined;
  // nginx would reuse a response that expires now, until this second is over.
  return Math.min(Number(maxAge), Number(sMaxAge)) || LONG_AGO;
}

function parseExpires(value: unknown): boolean | Date | undefined {
  if (!types.isDate(value)) return parseBoolean(value);
  return value.getUTCFullYear() >= 1900 && value.getUTCFullYear() <= 9999 ? value : undefined;
}
