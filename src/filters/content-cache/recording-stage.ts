import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { policyOf } from "../../cache-policy/record.js";
import { type Exchange, Turn } from "../../core/exchange.js";
import { Stage } from "../../core/stage.js";
import { varyNames, varySoFar } from "../../core/vary.js";
import { debug, debugging, type Warn } from "../../diagnostics/report.js";
import { watchSources } from "../../host/sources.js";
import type { Chunk, WriteCallback } from "../../host/types.js";
import { cookieName } from "../../http/cookies.js";
import { isHtml } from "../../http/fields.js";
import type { Slot } from "./cache.js";
import { type Contribution, watchContribution } from "./contribution.js";
import type { Entry } from "./entry.js";
import { ADDRESS, ANY_ADDRESS, variantOf } from "./keys.js";
import { obstacleInHeaders, obstacleInResponse, obstacleInSetUp } from "./obstacles.js";
import { DESTINATION, type Selection, selectorsOf } from "./selection.js";

/** What one `contentCache` brings to each recording. */
export interface Recorder {
  readonly maxBytes: number;
  readonly keep: ReadonlySet<string>;
  /** Told of the handler's headers that hits will go without. */
  onLost(names: readonly string[], req: IncomingMessage): void;
  readonly warnOfNoEntry: Warn;
}

type Description = Omit<Entry, "key" | "body">;

const TOO_LARGE = "it is larger than maxEntryBytes";

/**
 * Copies a response as it passes, and stores it if its final head and its body prove fit to share.
 */
export class RecordingStage extends Stage {
  readonly #recorder: Recorder;
  readonly #slot: Slot;
  readonly #etag: string;
  /** The request's headers, copied before the handler could change them. */
  readonly #requestHeaders: IncomingHttpHeaders;
  readonly #endWatch: () => Contribution;
  readonly #sourceFailed: () => boolean;
  readonly #rangesBefore: boolean;
  readonly #policiesBefore: number;
  /** The names that were in `Vary` when the head reached the cache. */
  readonly #vary: string[];
  /**
   * What the handler did to the head. It is `undefined` before the head, and once the recording is
   * over.
   */
  #handlerPart: (Contribution & Pick<Entry, "policy" | "streamed">) | undefined;
  #description: Description | undefined;
  #chunks: Uint8Array[] = [];
  #size = 0;
  #declaredSize: number | undefined;
  #complete = false;
  #refused = false;

  constructor(
    exchange: Exchange,
    recorder: Recorder,
    slot: Slot,
    selection: Selection,
    etag: string,
  ) {
    super();
    this.#recorder = recorder;
    this.#slot = slot;
    this.#etag = etag;
    this.#requestHeaders = { ...selection.headers };
    this.#policiesBefore = unrepeatablePolicies(exchange);
    this.#rangesBefore = exchange.shared.rangesMounted;
    this.#vary = [...varySoFar(exchange)];
    if (ADDRESS in this.#requestHeaders) this.#vary.push(ADDRESS);
    this.#endWatch = watchContribution(exchange, recorder.keep);
    this.#sourceFailed = watchSources(exchange.res);
    this.join(exchange);
    exchange.onFinalHead("contentCache", Turn.review, (stage) => stage.describe(), this);
    exchange.onClose(() => this.#close());
  }

  override head(whole: Chunk | undefined): void {
    const { exchange } = this;
    const { res, headers } = exchange;
    const contribution = this.#endWatch();
    const length = headers.read("content-length");
    this.#declaredSize = length === undefined ? undefined : Number(length);
    this.#vary.push(...varyNames(headers.read("vary")));
    if (headers.holds("content-encoding")) this.#vary.push("accept-encoding");
    const policy = policyOf(exchange);
    const hasRoutePolicy = policy.given !== undefined || policy.cdnIsOurs;
    if (hasRoutePolicy && isHtml(headers.read("content-type"))) this.#vary.push(DESTINATION);

    const obstacle = this.#obstacleAtStage(contribution);
    // With a cookie, a hit makes the handler's policy private. A miss must do the same.
    if (res.statusCode < 300) policy.adopt(contribution.headers);
    if (obstacle) {
      this.#giveUp(obstacle);
    } else {
      const streamed = whole === undefined && length === undefined;
      this.#handlerPart = { ...contribution, policy: policy.toStored(), streamed };
    }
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
    this.#refused = true;
    this.#handlerPart = undefined;
    super.reset();
  }

  /** Judges the head as it goes on the wire, whoever has changed it since it passed. */
  describe(): void {
    if (!this.#handlerPart) return;
    const { exchange } = this;
    const { res, headers } = exchange;
    const vary = selectorsOf(exchange, this.#vary);
    const replaced = exchange.replaced || (res.statusCode !== 200 && res.statusCode !== 206);
    const obstacle = replaced
      ? "another filter replaced the response"
      : obstacleInHeaders(headers, vary);
    if (obstacle) {
      this.#giveUp(obstacle);
      return;
    }
    const { lost, cookies, changed: _, ...part } = this.#handlerPart;
    // A `ranges()` mounted after the cache adds `Accept-Ranges` after the head has passed us, and a
    // hit skips it. The entry gets that header, so that a request for a range goes to the handler.
    const ranged =
      !this.#rangesBefore && exchange.shared.rangesMounted && headers.read("accept-ranges");
    this.#description = {
      ...part,
      headers: ranged ? [...part.headers, ["Accept-Ranges", [ranged]]] : part.headers,
      vary,
      variant: variantOf(vary, this.#requestHeaders),
      hadCookie: headers.lines("set-cookie")?.some((line) => cookies.includes(cookieName(line))),
    };
    if (lost.length > 0) this.#recorder.onLost(lost, exchange.req);
    this.#storeIfWhole();
  }

  #obstacleAtStage({ changed }: Contribution): string | undefined {
    const { exchange } = this;
    if (this.#refused) return "the host refused its head";
    const obstacle =
      obstacleInResponse(exchange, this.#etag) ?? obstacleInHeaders(exchange.headers, this.#vary);
    if (obstacle) return obstacle;
    if (Number(this.#declaredSize) > this.#recorder.maxBytes) return TOO_LARGE;
    const mistake = obstacleInSetUp(
      unrepeatablePolicies(exchange) > this.#policiesBefore,
      this.#requestHeaders[ADDRESS] === ANY_ADDRESS ? changed : [],
    );
    if (mistake) this.#recorder.warnOfNoEntry(`nothing is stored, since ${mistake}`, exchange.req);
    return mistake;
  }

  #record(chunk: Chunk): void {
    if (!this.#handlerPart) return;
    this.#size += Buffer.byteLength(chunk);
    if (this.#size > this.#recorder.maxBytes) this.#giveUp(TOO_LARGE);
    else this.#chunks.push(Buffer.from(chunk));
  }

  #storeIfWhole(): void {
    if (!this.#handlerPart || !this.#description || !this.#complete) return;
    this.#slot.fill({ ...this.#description, body: Buffer.concat(this.#chunks) });
    this.#handlerPart = undefined;
    this.#chunks = [];
  }

  #close(): void {
    // A client that has had the length it was promised may leave before the handler ends.
    this.#complete ||= this.#size === this.#declaredSize;
    this.#storeIfWhole();
    this.#slot.abandon();
    if (this.#handlerPart) this.#giveUp("it was cut short");
  }

  #giveUp(reason: string): void {
    if (debugging) debug(this.exchange.req, "contentCache", `not stored: ${reason}`);
    this.#handlerPart = undefined;
    this.#chunks = [];
    this.#slot.release();
  }
}

/** How many of the policies so far need their `cacheControl` to run, which a hit would skip. */
function unrepeatablePolicies(exchange: Exchange): number {
  const { choosers, finals } = policyOf(exchange);
  return choosers + finals.length;
}
