// A request's preconditions: as the client sent them for us, and without our tag suffix for the app.

import type { IncomingHttpHeaders } from "node:http";
import type { Exchange } from "../core/exchange.js";
import { disableFresh } from "../host/express.js";
import { trapProperty } from "../host/members.js";
import { acceptedCodings, opaqueTag, suffixOf } from "../http/entity-tags.js";
import { evaluatePreconditions, isHttpDate, type Version } from "../http/preconditions.js";
import { isRead } from "../http/target.js";

const TAG_LISTS = ["if-match", "if-none-match"] as const;
type TagList = (typeof TAG_LISTS)[number];

/** What the filters on one request know of its preconditions. */
interface Conditions {
  /** The lists that the app is shown in another form. */
  readonly sent: Partial<Record<TagList, string>>;
  /** The tag that `validators` gave. */
  known: string | undefined;
  weakIfMatch: boolean;
}

const CONDITIONS = {};

/** Recent tags of the app's own that end as ours do, such as those of an upstream that compresses. */
const lookalikes = new Set<string>();
const MAX_LOOKALIKES = 1000;

export function noteOwnTag(etag: string): void {
  if (suffixOf(etag) === undefined) return;
  if (lookalikes.size >= MAX_LOOKALIKES) lookalikes.delete(lookalikes.values().next().value ?? "");
  lookalikes.add(opaqueTag(etag));
}

/** Takes charge of a request that has preconditions. Several filters on one request add up. */
export function adoptConditions(exchange: Exchange, known?: string, weakIfMatch = false): void {
  const { req } = exchange;
  const { headers } = req;
  const conditions =
    exchange.recall<Conditions>(CONDITIONS) ??
    exchange.note<Conditions>(CONDITIONS, { sent: {}, known, weakIfMatch });
  conditions.known = known ?? conditions.known;
  conditions.weakIfMatch ||= weakIfMatch;

  for (const name of TAG_LISTS) {
    const sent = name in conditions.sent ? undefined : headers[name];
    if (!sent || !(suffixOf(sent) || (weakIfMatch && name === "if-match"))) continue;
    conditions.sent[name] = sent;
    // It is worked out when it is read, as `compression` may be mounted after us, and then only
    // if something has changed, as the list may be long.
    let shown = { basis: "", list: sent };
    trapProperty<string>(headers, name, {
      get(value) {
        if (value !== sent) return value;
        const basis = [exchange.mayBeEncoded, conditions.weakIfMatch, conditions.known].join();
        if (basis !== shown.basis)
          shown = { basis, list: withOwnTags(exchange, conditions, name, sent) };
        return shown.list;
      },
    });
  }
  if (!isRead(req.method)) return;
  // Express and its file server make their own 304s, by rules that depart from RFC 9110.
  disableFresh(req);
  for (const name of ["if-modified-since", "if-unmodified-since"] as const) {
    if (name in headers && !isHttpDate(headers[name])) delete headers[name];
  }
}

/** The request's headers, with the preconditions that the client sent. */
export function sentConditions(exchange: Exchange): IncomingHttpHeaders {
  const { headers } = exchange.req;
  const sent = exchange.recall<Conditions>(CONDITIONS)?.sent;
  const changed = TAG_LISTS.filter((name) => sent?.[name] !== undefined && name in headers);
  if (changed.length === 0) return headers;
  return { ...headers, ...Object.fromEntries(changed.map((name) => [name, sent?.[name]])) };
}

/** The status that ends the request, if its preconditions do not hold for this version. */
export function verdictOn(exchange: Exchange, version: Version | null): 304 | 412 | undefined {
  const weak = exchange.recall<Conditions>(CONDITIONS)?.weakIfMatch;
  return evaluatePreconditions(exchange.req.method, sentConditions(exchange), version, weak);
}

function withOwnTags(
  exchange: Exchange,
  { known, weakIfMatch }: Conditions,
  name: TagList,
  list: string,
): string {
  const own = known && opaqueTag(known);
  const { mayBeEncoded, req } = exchange;
  // A client that can no longer take its copy's coding must not get a 304.
  const codings = acceptedCodings(
    name === "if-match" ? "*" : String(req.headers["accept-encoding"] ?? ""),
  );
  const strengthen = weakIfMatch && name === "if-match" && own === known;
  return list.replace(/(W\/)?("[^"]*")/g, (_tag, weakness = "", tag: string) => {
    const coding = codings.find((each) => tag.endsWith(`-${each}"`));
    const bare = coding ? `${tag.slice(0, -coding.length - 2)}"` : tag;
    const ours = bare === own || (tag !== own && mayBeEncoded && !lookalikes.has(tag));
    return (strengthen ? "" : weakness) + (ours ? bare : tag);
  });
}
