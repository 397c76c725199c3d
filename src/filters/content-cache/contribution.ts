// Finds the headers that the handler set. A hit replays only those, since the ones
// that earlier middleware set may be different for each user.

import { isPolicyHeader } from "../../cache-policy/fields.js";
import type { Exchange } from "../../core/exchange.js";
import { currentFields } from "../../host/header-fields.js";
import { watchHeaders } from "../../host/header-watch.js";
import { cookieName } from "../../http/cookies.js";
import { linesOf } from "../../http/fields.js";
import { digest } from "./selection.js";

/** The headers that belong to the content, or restrict its use. Any other might be one user's. */
const KEPT =
  /^(?:content-(?:type|encoding|language|disposition|location|security-policy(?:-report-only)?)|x-content-type-options|last-modified|link|vary|accept-ranges|x-frame-options|x-robots-tag|referrer-policy|permissions-policy|cross-origin-.*)$/;

/** Cookies, CORS, framing, and what each response gets afresh. */
export const NEVER_KEPT =
  /^(?:set-cookie2?|access-control-.*|timing-allow-origin|content-length|content-range|transfer-encoding|trailer|connection|keep-alive|upgrade|etag|date|age|cache-status)$/;

/** Lists that middleware adds to by reading and setting them again. */
const LISTS = ["link", "vary"];

export interface Contribution {
  /** These three go into the entry. */
  readonly headers: [name: string, lines: string[]][];
  readonly appended: string[];
  readonly given: [name: string, state: boolean | string][];
  /** The headers that the handler set, and that a hit would not include. */
  readonly lost: string[];
  /** The names, in lower case, of those in `headers` that are not as the handler found them. */
  readonly changed: string[];
  /** The names of the cookies that it set. */
  readonly cookies: ReadonlySet<string>;
}

/** How one header was used while the handler ran. */
interface HeaderUsage {
  /** Its name in lower case, and as it is spelled. */
  readonly key: string;
  readonly name: string;
  /** Its lines before the handler, if it was there, and its lines now. */
  readonly old: string[] | undefined;
  readonly lines: string[];
  readonly wasRead: boolean;
  /** It was set or removed. */
  readonly wasSet: boolean;
  /** It was removed, or set without having been read just before, as `res.append` would read it. */
  readonly wasOverwritten: boolean;
  readonly wasAppended: boolean;
}

/** Starts to watch the headers. The function that it returns stops that, and returns the result. */
export function watchContribution(
  { res, headers }: Exchange,
  keep: readonly string[],
): () => Contribution {
  const before = new Map(
    currentFields(res).map(([name, value]) => [name.toLowerCase(), linesOf(value)]),
  );
  const accesses = { read: new Set<string>(), set: new Set<string>(), append: new Set<string>() };
  const overwritten = new Set<string>();
  const lastAccess = new Map<string, string>();
  const stop = watchHeaders(res, (name, access) => {
    accesses[access === "remove" ? "set" : access].add(name);
    const isBlindSet = access === "set" && lastAccess.get(name) !== "read";
    if (isBlindSet || access === "remove") overwritten.add(name);
    lastAccess.set(name, access);
  });

  return () => {
    stop();
    const oldCookies = new Set(before.get("set-cookie"));
    const newCookies = headers.lines("set-cookie")?.filter((line) => !oldCookies.has(line));
    const cookies = new Set(newCookies?.map(cookieName));
    const sum: Contribution = {
      headers: [],
      appended: [],
      given: [],
      lost: [],
      changed: [],
      cookies,
    };
    const spelling = new Map(currentFields(res).map(([name]) => [name.toLowerCase(), name]));
    for (const key of new Set([...spelling.keys(), ...accesses.read, ...accesses.set])) {
      const usage: HeaderUsage = {
        key,
        name: spelling.get(key) ?? key,
        old: before.get(key),
        lines: linesOf(res.getHeader(key)),
        wasRead: accesses.read.has(key),
        wasSet: accesses.set.has(key),
        wasOverwritten: overwritten.has(key),
        wasAppended: accesses.append.has(key),
      };
      const isKept = KEPT.test(key) || isPolicyHeader(key) || keep.includes(key);
      if (isKept) addHeader(sum, usage);
      else if (isLost(usage)) sum.lost.push(usage.name);
    }
    return sum;
  };
}

function isUnchanged({ old = [], lines }: HeaderUsage): boolean {
  return String(old) === String(lines);
}

function isLost(usage: HeaderUsage): boolean {
  return !isUnchanged(usage) && usage.lines.length > 0 && !NEVER_KEPT.test(usage.key);
}

/** Notes what a hit must do to this header, and what it must find there first. */
function addHeader(sum: Contribution, usage: HeaderUsage): void {
  const { key, name, old, lines, wasRead, wasSet, wasOverwritten, wasAppended } = usage;
  if (isUnchanged(usage) && !wasSet && !wasAppended) {
    // The handler only looked. A file server, for one, sets `Cache-Control` only if it finds none.
    // So an entry that was made with the header there serves only requests that have it too, and
    // one that was made without it only those that do not.
    if (wasRead) sum.given.push([key, old !== undefined]);
    return;
  }
  // `res.send` adds a charset to the type that it finds, which is no change of type.
  const keepsType = key === "content-type" && wasRead && mediaType(old) === mediaType(lines);
  if (!isUnchanged(usage) && !keepsType) sum.changed.push(key);

  // Earlier middleware set `Link: </ann>`, and the handler added `</style>`. A hit adds only that.
  const meantToAdd = !wasSet || (LISTS.includes(key) && !wasOverwritten);
  const added = meantToAdd ? addedTo(old ?? [], lines) : undefined;
  sum.headers.push([name, added ?? lines]);
  if (added) {
    sum.appended.push(key);
    return;
  }

  // The handler wrote the whole header. If it may have built on `</ann>`, the result is Ann's, and
  // the entry serves only requests where the header was the same before the handler.
  const mayBuildOnOld = wasRead || meantToAdd || old?.some((line) => String(lines).includes(line));
  if (old && mayBuildOnOld) sum.given.push([key, digest(old)]);
  // If it looked and found nothing, it might have done otherwise had the header been there.
  else if (wasRead) sum.given.push([key, false]);
}

/** The lines or the list items that were added after `old`, if that is all that has changed. */
function addedTo(old: readonly string[], lines: readonly string[]): string[] | undefined {
  if (lines.length > old.length && old.every((line, at) => line === lines[at])) {
    return lines.slice(old.length);
  }
  const prefix = `${old.join(", ")}, `;
  const [only = ""] = lines;
  return lines.length === 1 && only.startsWith(prefix) ? [only.slice(prefix.length)] : undefined;
}

function mediaType(lines: readonly string[] | undefined): string {
  return String(lines)
    .toLowerCase()
    .replace(/;\s*charset=[^;]*|\s/g, "");
}
