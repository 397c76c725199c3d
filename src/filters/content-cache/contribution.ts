// Which of a response's headers are the handler's doing. A hit replays only those, since the ones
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
  /** The headers that the handler set, and that a hit would go without. */
  readonly lost: string[];
  /** The names, in lower case, of those in `headers` that are not as the handler found them. */
  readonly changed: string[];
  /** The names of the cookies that it set. */
  readonly cookies: ReadonlySet<string>;
}

/** Starts to watch the headers. The function that it returns stops that, and gives the result. */
export function watchContribution(
  { res, headers }: Exchange,
  keep: readonly string[],
): () => Contribution {
  const before = new Map(
    currentFields(res).map(([name, value]) => [name.toLowerCase(), linesOf(value)]),
  );
  const accesses = { read: new Set<string>(), set: new Set<string>(), append: new Set<string>() };
  const stop = watchHeaders(res, (name, access) =>
    accesses[access === "remove" ? "set" : access].add(name),
  );

  return () => {
    stop();
    const spelt = new Map(currentFields(res).map(([name]) => [name.toLowerCase(), name]));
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
    for (const key of new Set([...spelt.keys(), ...accesses.read, ...accesses.set])) {
      const name = spelt.get(key) ?? key;
      const [old, lines] = [before.get(key), linesOf(res.getHeader(key))];
      const same = String(old ?? []) === String(lines);
      const read = accesses.read.has(key);
      if (!(KEPT.test(key) || isPolicyHeader(key) || keep.includes(key))) {
        if (!same && lines.length > 0 && !NEVER_KEPT.test(key)) sum.lost.push(name);
      } else if (same && !accesses.set.has(key) && !accesses.append.has(key)) {
        // The handler read this header and left it alone. A file server, for one, sets a header
        // only if it finds none. So an entry that was made with the header there serves only
        // requests that have it too, and one that was made without it only those that do not.
        if (read) sum.given.push([key, old !== undefined]);
      } else {
        const adds = !accesses.set.has(key) || (read && LISTS.includes(key));
        const added = adds ? addedTo(old ?? [], lines) : undefined;
        sum.headers.push([name, added ?? lines]);
        // `res.send` adds a charset to the type that it finds.
        const keepsType = key === "content-type" && read && mediaType(old) === mediaType(lines);
        if (!same && !keepsType) sum.changed.push(key);
        if (added) sum.appended.push(key);
        // Say that earlier middleware sets a header for each user, and the handler edits it. The
        // entry then serves only requests where that header was the same.
        else if (old && (read || adds || old.some((line) => String(lines).includes(line))))
          sum.given.push([key, digest(old)]);
        else if (read) sum.given.push([key, false]);
      }
    }
    return sum;
  };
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
