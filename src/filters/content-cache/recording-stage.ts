import type { IncomingHttpHeaders } from "node:http";
import { etag as hashOf } from "etag";
import { isPolicyHeader } from "../../cache-policy/fields.js";
import { policyOf } from "../../cache-policy/record.js";
import { FinalStep } from "../../core/exchange.js";
import { Stage } from "../../core/stage.js";
import { varyNames, varySoFar } from "../../core/vary.js";
import { debug, debugging, type Warn } from "../../diagnostics/report.js";
import { watchSources } from "../../host/sources.js";
import type { Chunk, WriteCallback } from "../../host/types.js";
import { cookieName } from "../../http/cookies.js";
import { isHtml, keyOf } from "../../http/fields.js";
import { tagsOf } from "../../validation/tag-state.js";
import type { Lookup } from "./cache.js";
import { type Contribution, watchContribution } from "./contribution.js";
import type { Entry } from "./entry.js";
import type { GuardedStore } from "./guarded-store.js";
import {
  obstacleInHeaders,
  obstacleInResponse,
  obstacleToReaders,
  obstacleToSharing,
} from "./obstacles.js";
import type { Settings } from "./options.js";
import {
  ADDRESS,
  ANY_ADDRESS,
  FETCH_DEST,
  type Selection,
  selectorsOf,
  variantOf,
} from "./selection.js";

/** What one `contentCache` brings to each recording. */
interface Recorder {
  readonly store: GuardedStore;
  readonly settings: Pick<Settings, "maxBytes" | "keep">;
  readonly warn: Warn;
}

const TOO_LARGE = "it is larger than maxEntryBytes";
const LATER_POLICY =
  "a later cacheControl is final, or is chosen for each request. Mount that before the cache.";
const LATER_CORS =
  "a hit would skip a later cors that narrows an earlier one. Mount both before the cache.";

/**
 * Copies a response as it passes, and stores it if its final headers and its body can be shared.
 */
export class RecordingStage extends Stage {
  readonly #recorder: Recorder;
  readonly #lookup: Lookup;
  readonly #selection: Selection;
  readonly #startedAt = Date.now();
  /** The request's headers, copied before the handler could change them. */
  readonly #requestHeaders: IncomingHttpHeaders;
  readonly #endWatch: () => Contribution;
  readonly #sourceFailed: () => boolean;
  readonly #rangesBefore: boolean | undefined;
  readonly #policiesBefore: number;
  readonly #corsBefore: number | undefined;
  /** The names that were in `Vary` when the response reached the cache. */
  readonly #vary: string[];
  /** What the handler did to the headers, once they have reached the cache. */
  #handlerPart: (Contribution & Pick<Entry, "policy" | "streamed">) | undefined;
  /** The ETag and the content coding that the response had there. */
  #etag: string | undefined;
  #coding = "identity";
  /** The entry but for its body, once the headers are final. */
  #description: Omit<Entry, "body"> | undefined;
  /** The body so far. It is `undefined` once the recording is over. */
  #chunks: Uint8Array[] | undefined = [];
  #size = 0;
  #declaredSize: number | undefined;
  #complete = false;

  constructor(recorder: Recorder, lookup: Lookup, selection: Selection) {
    super();
    const { exchange, headers } = selection;
    this.#recorder = recorder;
    this.#lookup = lookup;
    this.#selection = selection;
    this.#requestHeaders = { ...headers };
    this.#policiesBefore = policyOf(exchange).unreplayableCount;
    this.#corsBefore = exchange.shared.corsPermissions?.length;
    this.#rangesBefore = exchange.shared.rangesMounted;
    this.#vary = [...varySoFar(exchange), ...(ADDRESS in headers ? [ADDRESS] : [])];
    this.#endWatch = watchContribution(exchange, recorder.settings.keep ?? []);
    this.#sourceFailed = watchSources(exchange.res);
    this.join(exchange);
    exchange.onFinalHead("contentCache", FinalStep.inspect, (stage) => stage.#describe(), this);
    exchange.onClose(() => this.#close());
  }

  override head(whole: Chunk | undefined): void {
    const { res, headers } = this.exchange;
    const contribution = this.#endWatch();
    const length = headers.get("content-length");
    this.#declaredSize = length === undefined ? undefined : Number(length);
    this.#etag = headers.get("etag");
    this.#coding = headers.coding;
    this.#vary.push(...varyNames(headers.get("vary")));
    if (headers.has("content-encoding")) this.#vary.push("accept-encoding");
    const policy = policyOf(this.exchange);
    const hasRoutePolicy = policy.applied !== undefined || policy.cdnIsOurs;
    if (hasRoutePolicy && isHtml(headers.get("content-type"))) this.#vary.push(FETCH_DEST);

    const obstacle = this.#obstacleAtStage(contribution);
    // With a cookie, a hit makes the handler's policy private. A miss must do the same.
    if (res.statusCode < 300) {
      for (const [name, lines] of contribution.headers) {
        const key = keyOf(name);
        if (isPolicyHeader(key)) policy.adopt(key, lines);
      }
    }
    const streamed = whole === undefined && length === undefined;
    if (obstacle) this.#giveUp(obstacle);
    else this.#handlerPart = { ...contribution, policy: policy.toStored(), streamed };
    this.next.head(whole);
  }

  override write(chunk: Chunk, done?: WriteCallback): boolean {
    this.#record(chunk);
    return super.write(chunk, done);
  }

  override end(chunk: Chunk): void {
    this.#record(chunk);
    // A handler that sees its client leave may well end early. So may one whose source has failed:
    // a proxy then ends the body with the text of the error.
    const cutShort = this.exchange.closed || this.#sourceFailed();
    super.end(chunk);
    this.#complete = !cutShort && this.#size === (this.#declaredSize ?? this.#size);
    this.#storeIfWhole();
  }

  override reset(): void {
    this.#giveUp("one of its headers is invalid");
    super.reset();
  }

  #obstacleAtStage({ changed }: Contribution): string | undefined {
    const { exchange } = this;
    const obstacle =
      obstacleInResponse(exchange, this.#selection.etag) ?? obstacleInHeaders(exchange, this.#vary);
    if (obstacle) return obstacle;
    if (Number(this.#declaredSize) > this.#recorder.settings.maxBytes) return TOO_LARGE;
    const isForAllUrls = this.#requestHeaders[ADDRESS] === ANY_ADDRESS;
    const mistake = this.#skippedByHit() ?? obstacleToSharing(isForAllUrls ? changed : []);
    if (mistake) this.#recorder.warn(`nothing is stored, since ${mistake}`, exchange.req);
    return mistake;
  }

  /** Names any filter after the cache that a hit must not skip. */
  #skippedByHit(): string | undefined {
    const { exchange } = this;
    if (policyOf(exchange).unreplayableCount > this.#policiesBefore) return LATER_POLICY;
    const corsNow = exchange.shared.corsPermissions?.length;
    return this.#corsBefore && corsNow !== this.#corsBefore ? LATER_CORS : undefined;
  }

  /** Checks the final headers, which earlier middleware may have changed since they passed. */
  #describe(): void {
    if (!this.#chunks || !this.#handlerPart) return;
    const { exchange } = this;
    const { req, headers, shared } = exchange;
    const vary = selectorsOf(exchange, this.#vary);
    const obstacle = this.#obstacleAtEnd(vary, this.#handlerPart);
    if (obstacle) {
      this.#giveUp(obstacle);
      return;
    }
    const { lost, cookies, changed: _, ...part } = this.#handlerPart;
    // A `ranges()` mounted after the cache adds `Accept-Ranges` after the headers have passed
    // us, and a hit skips it. The entry gets that header, so that a request for a range goes
    // to the handler.
    const ranged = !this.#rangesBefore && shared.rangesMounted && headers.get("accept-ranges");
    this.#description = {
      ...part,
      headers: ranged ? [...part.headers, ["Accept-Ranges", [ranged]]] : part.headers,
      vary,
      variant: variantOf(vary, this.#requestHeaders),
      hadCookie: headers.lines("set-cookie")?.some((line) => cookies.has(cookieName(line))),
      key: this.#lookup.key,
      ...this.#lifetimeFields(),
    };
    if (lost.length > 0 && !this.#recorder.settings.keep) {
      const fix = "List those that belong to the content in keepHeaders, or set it to [].";
      this.#recorder.warn(
        `cache hits will not include the handler's ${lost.join(", ")}. ${fix}`,
        req,
      );
    }
    this.#storeIfWhole();
  }

  #obstacleAtEnd(vary: string[], contribution: Contribution): string | undefined {
    const { exchange } = this;
    const { lifetime } = this.#selection;
    const status = exchange.res.statusCode;
    // After an entry expires, most clients still have its bytes. Their 304 must refill the cache.
    const isRefresh = status === 304 && lifetime !== undefined;
    const isReplaced = exchange.replaced || (status !== 200 && status !== 206);
    if (isReplaced && !isRefresh) return "another filter replaced the response";
    return (
      obstacleInHeaders(exchange, vary) ??
      (lifetime && obstacleToReaders(exchange, lifetime.readers, contribution))
    );
  }

  #lifetimeFields(): Partial<Entry> {
    const { lifetime } = this.#selection;
    if (!lifetime) return {};
    const etag = this.#etag;
    const isRecoded = this.#coding !== "identity" && etag === tagsOf(this.exchange).beforeCoding;
    const etagBeforeCoding = etag && isRecoded ? true : undefined;
    return { generation: lifetime.generation.id, madeAt: this.#startedAt, etag, etagBeforeCoding };
  }

  #record(chunk: Chunk): void {
    if (!this.#chunks) return;
    this.#size += Buffer.byteLength(chunk);
    if (this.#size > this.#recorder.settings.maxBytes) this.#giveUp(TOO_LARGE);
    else this.#chunks.push(Buffer.from(chunk));
  }

  #storeIfWhole(): void {
    if (!this.#chunks || !this.#description || !this.#complete) return;
    const { lifetime, usesStore } = this.#selection;
    const entry = { ...this.#description, body: Buffer.concat(this.#chunks) };
    if (lifetime) entry.etag ??= hashOf(entry.body);
    this.#chunks = undefined;
    const stored = usesStore && this.#recorder.store.set(entry, this.exchange.req);
    this.#lookup.flight?.settle(entry, stored);
  }

  #close(): void {
    // A client that has had the length it was promised may leave before the handler ends.
    this.#complete ||= this.#size === this.#declaredSize;
    this.#storeIfWhole();
    if (!this.#chunks) return;
    this.#chunks = undefined;
    if (debugging) debug(this.exchange.req, "contentCache", "not stored: it was cut short");
    // Another request may yet get a result.
    this.#lookup.flight?.abandon();
  }

  /** The result cannot be stored, so nobody need wait for another. */
  #giveUp(reason: string): void {
    if (!this.#chunks) return;
    this.#chunks = undefined;
    if (debugging) debug(this.exchange.req, "contentCache", `not stored: ${reason}`);
    this.#lookup.flight?.settle(undefined);
  }
}
