// Before the handler, for `conditional` and `contentCache`: ask `validators` for the version, and
// then send a 428, a 412 or an early 304, or let the handler run. stage.ts takes over after the
// handler.

import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from "node:http";
import { types } from "node:util";
import { forbidsReuse } from "../cache-policy/directives.js";
import { isPolicyHeader } from "../cache-policy/fields.js";
import { policyOf } from "../cache-policy/record.js";
import { andThen, ask } from "../core/callbacks.js";
import { type Exchange, exchangeOf } from "../core/exchange.js";
import { refuse } from "../core/refusal.js";
import { onHead } from "../core/stage.js";
import type { MaybePromise, Next } from "../core/types.js";
import { addVary, varyNames, varySoFar } from "../core/vary.js";
import { debug, debugging, type Warn, warnOnce } from "../diagnostics/report.js";
import { show } from "../diagnostics/show.js";
import { checkField, plainFields } from "../host/header-fields.js";
import { copyOf, type Field, type Key, keyOf, linesOf, textOf } from "../http/fields.js";
import { isRead } from "../http/request.js";
import {
  escapeHandlersTag,
  judgeRequest,
  prepareRequest,
  sendVerdict,
  type Tagger,
  tagsOf,
  validateResponse,
  versionOf,
} from "./stage.js";
import { hasGeneratedTag, isExpressHash } from "./tags.js";
import {
  hasPreconditions,
  lacksPrecondition,
  type Verdict,
  type Version,
  versionFrom,
} from "./verdict.js";

/** The current version of a resource. */
export interface Validators {
  /**
   * A name for this version, such as `"ann-7"` or `7`. It is put in quotes for you. It must name
   * all that the response differs by, such as the user and the language, as well as the revision.
   */
  etag?: string | number | null | undefined;
  /**
   * A `Date`, milliseconds since 1970, or a date string. A date cannot name a user, so give an
   * `etag` too if the data differs by user.
   */
  lastModified?: Date | number | string | null | undefined;
  /**
   * Headers that the handler would set, such as `Vary` and `Cache-Control`. They go on the 200, and
   * also on a 304 or a cache hit that skips the handler.
   */
  headers?: OutgoingHttpHeaders | undefined;
}

/** `null` means that the resource does not exist, and `undefined` that its version is unknown. */
export type ValidatorsCallback<Req> = (req: Req) => MaybePromise<Validators | null | undefined>;

/**
 * What `validators` gave, as header values.
 *
 * @internal
 */
export interface Resource extends Version {
  readonly fields?: readonly Field[] | undefined;
}

/** @internal */
interface GateOptions {
  readonly validators: ValidatorsCallback<IncomingMessage> | undefined;
  readonly weakIfMatch: boolean;
  readonly requirePrecondition?: boolean;
  readonly tagger?: Tagger;
  /**
   * Takes a request that the gate lets through. `known` is its resource, if that has a tag or a
   * date. If it then runs the handler, it must call `watchHandler` first.
   */
  readonly proceed: (exchange: Exchange, known: Resource | undefined, next: Next) => void;
}

/** These select no representation, so they have no preconditions (RFC 9110 13.2.1). */
const NO_PRECONDITIONS = new Set<unknown>(["OPTIONS", "TRACE", "CONNECT"]);
/** These are safe, but their result depends on the request's body, so it is not the resource. */
const QUERIES = new Set<unknown>(["QUERY", "SEARCH", "PROPFIND", "REPORT"]);

const ALLOW_ORIGIN = "access-control-allow-origin";

/**
 * The settings and the memory of one mount.
 *
 * @internal
 */
export class Gate {
  readonly #filter: string;
  readonly #options: GateOptions;
  readonly #warn: Warn;
  /**
   * The first header that a handler was seen to set, and that an early 304 would have got wrong.
   * The key is whether `validators` gave `headers`, so that routes without them do not slow the
   * others.
   */
  readonly #handlerSets = new Map<boolean, string>();

  constructor(filter: string, options: GateOptions) {
    this.#filter = filter;
    this.#options = options;
    this.#warn = warnOnce(filter);
  }

  /** Every request comes in here. */
  enter(req: IncomingMessage, res: ServerResponse, next: Next): void {
    const { validators } = this.#options;
    if (NO_PRECONDITIONS.has(req.method)) {
      next();
    } else if (validators) {
      const decide = (resource: Resource | null | undefined): void =>
        this.#decide(exchangeOf(req, res), resource, next);
      ask(() => andThen(validators(req), readResource), decide, next);
    } else {
      this.#decide(exchangeOf(req, res), undefined, next);
    }
  }

  /** `resource` is `null` if it does not exist, and `undefined` if its version is not known. */
  #decide(exchange: Exchange, resource: Resource | null | undefined, next: Next): void {
    const { req, res } = exchange;
    const { requirePrecondition, weakIfMatch, proceed } = this.#options;
    const known = resource?.etag || resource?.lastModified ? resource : undefined;
    // Something else, such as a timeout, has responded while the app was being asked.
    if (res.headersSent) return;
    if (QUERIES.has(req.method)) {
      proceed(exchange, known, next);
      return;
    }
    if (requirePrecondition && lacksPrecondition(req.method, req.headers, resource)) {
      refuse(exchange, 428, "Send If-Match with the current ETag, or If-None-Match: * to create.");
      return;
    }

    const isConditional = hasPreconditions(req.headers);
    if (isConditional) prepareRequest(exchange, known?.etag, weakIfMatch);
    const verdict = isRead(req.method)
      ? this.#checkRead(exchange, isConditional, known, resource?.fields)
      : this.#checkWrite(exchange, isConditional, resource);
    if (verdict) sendVerdict(exchange, verdict);
    else proceed(exchange, known, next);
  }

  /** A GET or HEAD that gets no verdict now is judged after its handler, when it may have a tag. */
  #checkRead(
    exchange: Exchange,
    isConditional: boolean,
    known: Resource | undefined,
    fields: Resource["fields"],
  ): Verdict {
    const verdict = isConditional && known ? judgeRequest(exchange, known) : undefined;
    if (verdict === 412) return 412;
    const isEarly304 = verdict === 304 && this.#maySkipHandler(exchange, fields !== undefined);
    // If the app gave only a date, no tag is generated. Clients would send that tag, which outranks
    // the date, and only running the handler could check it.
    validateResponse(exchange, known, known ? undefined : this.#options.tagger);
    if (fields) setResourceHeaders(exchange, fields);
    return isEarly304 ? 304 : undefined;
  }

  /** A write is judged now or never. If its version is not known, that is left to its handler. */
  #checkWrite(
    exchange: Exchange,
    isConditional: boolean,
    resource: Resource | null | undefined,
  ): Verdict {
    onHead(exchange, "conditional", () => this.#afterWrite(exchange, resource?.etag));
    return isConditional && resource !== undefined ? judgeRequest(exchange, resource) : undefined;
  }

  /**
   * A cache adopts the policy and the `Vary` of a 304. Unless `validators` has given the handler's
   * headers, those of an early 304 may be looser than the handler's. So it then allows no reuse,
   * and if the app's policy does allow some, the handler is run instead.
   */
  #maySkipHandler(exchange: Exchange, hasHeaders: boolean): boolean {
    const { req } = exchange;
    if (!hasHeaders && policyMayAllowReuse(exchange)) {
      const reason = "the policy lets caches reuse the response, and validators gave no headers";
      if (debugging) debug(req, this.#filter, `no early 304: ${reason}`);
      return false;
    }
    const header = this.#handlerSets.get(hasHeaders);
    if (header) {
      const reason = `a handler sets its own ${header}`;
      const fix =
        header === ALLOW_ORIGIN
          ? "Mount cors before it"
          : `Give it in the "headers" of validators' answer`;
      if (debugging) debug(req, this.#filter, `no early 304: ${reason}`);
      this.#warn(`${reason}, so this filter cannot send a 304 at once. ${fix}.`, req);
      return false;
    }
    if (!hasHeaders) policyOf(exchange).skippedHandler = true;
    return true;
  }

  /** The handler is about to run. If it sets a header that an early 304 would lack, we remember. */
  watchHandler(exchange: Exchange, known: Resource | undefined): void {
    const hasHeaders = known?.fields !== undefined;
    if (!known || !isRead(exchange.req.method) || this.#handlerSets.has(hasHeaders)) return;
    const findChange = watchHeadersOf304(exchange);
    onHead(exchange, "validators", () => {
      const header = exchange.res.statusCode < 300 && findChange();
      if (header && !this.#handlerSets.has(hasHeaders)) this.#handlerSets.set(hasHeaders, header);
    });
  }

  /** Looks over the response to a write. `oldTag` is the one that `validators` gave before it. */
  #afterWrite(exchange: Exchange, oldTag: string | undefined): void {
    const { req, res } = exchange;
    const newTag = versionOf(exchange).etag;
    if (newTag && !oldTag) escapeHandlersTag(exchange, newTag);
    if (res.statusCode >= 300) return;
    // The client will send back the new tag, so it must be one that a read gives.
    if (oldTag && newTag && isExpressHash(newTag) && !isExpressHash(oldTag)) {
      warnOfExpressHash(HASH_AFTER_WRITE, req);
    }
    // A handler does not know the tag that a read's body was given, so it cannot have checked one.
    const sent = req.headers["if-match"];
    const isUnchecked = sent !== undefined && !this.#options.validators && !tagsOf(exchange).known;
    if (isUnchecked && (hasGeneratedTag(sent) || isExpressHash(sent))) this.#warn(UNCHECKED, req);
  }
}

const warnOfExpressHash = warnOnce("validators");

const HASH_AFTER_WRITE =
  "the response to a write has Express's hash of its body for an ETag, so a client that sends that back gets 412. Set ETag to the new version in the handler.";

const UNCHECKED =
  "a write's If-Match has an ETag that was made from a body, which nothing checked, so it may have overwritten a newer version. Give the version before the handler runs: conditional({ validators: (req) => ({ etag: revisionOf(req) }) }).";

/**
 * True for any policy so far but `no-store`, `private, no-cache` or none. It is also true if a
 * function is going to choose one.
 */
function policyMayAllowReuse(exchange: Exchange): boolean {
  const policy = exchange.headers.get("cache-control");
  return policy === undefined ? policyOf(exchange).mayAllowReuse : !forbidsReuse(policy);
}

/** Gives a function that names a header which has changed since now, and which a 304 must carry. */
function watchHeadersOf304(exchange: Exchange): () => string | undefined {
  const { headers, shared } = exchange;
  const vary = varySoFar(exchange);
  const names = headers.namesWhere(isPolicyHeader);
  // A `cors` replaces the handler's CORS headers anyway, but a later one may take from them.
  const corsCount = shared.corsPermissions?.length;
  if (!corsCount) names.push(ALLOW_ORIGIN);
  const before = new Map(names.map((name) => [name, headers.get(name)]));
  // A file server's default is not a choice: `cacheControl` replaces it on the 200 too.
  const isChanged = (name: Key): boolean =>
    headers.get(name) !== before.get(name) &&
    !(name === "cache-control" && policyOf(exchange).whoSetCacheControl() === "file server");
  return () => {
    if (corsCount && shared.corsPermissions?.length !== corsCount) return ALLOW_ORIGIN;
    const widensVary = varyNames(headers.get("vary")).some((name) => !vary.includes(name));
    const changed = [...names, ...headers.namesWhere(isPolicyHeader)].find(isChanged);
    return changed ?? (widensVary ? "vary" : undefined);
  };
}

/**
 * Sets the `headers` that `validators` gave, as the handler would. They describe the resource, so
 * they are taken back if the response turns out to be an error or a redirect.
 */
function setResourceHeaders(exchange: Exchange, fields: readonly Field[]): void {
  const { res, headers } = exchange;
  const takeBack: (() => void)[] = [];
  for (const [name, value] of fields) {
    const key = keyOf(name);
    if (key === "vary") {
      addVary(headers, textOf(value));
    } else if (isPolicyHeader(key)) {
      // The policy's record takes these back itself, and leaves their restrictions.
      policyOf(exchange).set(name, textOf(value));
    } else {
      const before = res.getHeader(name);
      headers.set(
        name,
        key === "set-cookie" ? [...linesOf(before), ...linesOf(value)] : copyOf(value),
      );
      const ours = headers.get(key);
      takeBack.unshift(() => headers.get(key) === ours && headers.set(name, before));
    }
  }
  if (takeBack.length === 0) return;
  onHead(exchange, "validators", () => {
    if (res.statusCode >= 300 && res.statusCode !== 304) for (const undo of takeBack) undo();
  });
}

// Reading what `validators` gave.

function readResource(result: Validators | null | undefined): Resource | null | undefined {
  if (result === null || result === undefined) return result;
  if (typeof result !== "object" || types.isDate(result)) {
    throw new TypeError(
      `validators must give { etag, lastModified }, null or undefined, not ${show(result)}`,
    );
  }
  const { etag, lastModified, bareTag } = versionFrom(
    readTag(result.etag ?? ""),
    readDate(result.lastModified ?? ""),
  );
  const fields = result.headers ? readFields(result.headers) : undefined;
  return { etag, lastModified, bareTag, fields };
}

function readTag(etag: unknown): string | undefined {
  if (etag === "") return undefined;
  // The tag may be an upstream's, so any character that a header can hold is accepted.
  if (typeof etag === "string" && /[^\t -~\x80-\ud7ff\ue000-\u{10ffff}]/u.test(etag)) {
    throw new TypeError(`An ETag cannot hold control characters: ${show(etag)}`);
  }
  if (typeof etag === "string" || typeof etag === "bigint" || Number.isFinite(etag)) {
    return String(etag);
  }
  throw new TypeError(`validators gave the etag ${show(etag)}. Use a string or a number.`);
}

function readDate(date: unknown): string | undefined {
  if (date === "") return undefined;
  const readable = typeof date === "string" || typeof date === "number" || types.isDate(date);
  const time = readable ? new Date(date).getTime() : Number.NaN;
  if (Number.isNaN(time)) {
    throw new TypeError(
      `validators gave the lastModified ${show(date)}. Use a Date, epoch milliseconds or a date string.`,
    );
  }
  // `Last-Modified` must not be later than the response (RFC 9110 8.8.2.1).
  return new Date(Math.min(time, Date.now())).toUTCString();
}

function readFields(headers: unknown): Field[] {
  const fields = plainFields(headers, "validators");
  for (const field of fields) {
    checkField(field);
    if (/^(?:etag|last-modified|content-length|transfer-encoding)$/i.test(field[0])) {
      throw new TypeError(
        `validators gave the header ${field[0]}. Give a version as etag or lastModified, and leave the length to the body.`,
      );
    }
  }
  return fields;
}
