import type { IncomingMessage } from "node:http";
import type { MaybePromise } from "../../core/types.js";
import type { List } from "../../options/lists.js";
import { OptionReader } from "../../options/reader.js";
import type { Duration, Size } from "../../options/values.js";
import type { ValidatorsCallback } from "../../validation/resource.js";
import { NEVER_KEPT } from "./contribution.js";
import { type ContentStore, isUnboundedKeyv, memoryStore } from "./stores.js";

interface CommonOptions<Req> {
  /** Where entries are kept. @defaultValue `memoryStore()` */
  store?: ContentStore | undefined;
  /** A larger body is sent, but not stored. @defaultValue `"1mb"` */
  maxEntryBytes?: Size | undefined;
  /** A store that takes longer than this counts as a miss. @defaultValue `100` */
  storeTimeoutMs?: number | undefined;
  /** If it returns `true`, the handler runs, and its response replaces the entry. */
  bypass?: ((req: Req) => boolean) | undefined;
  /**
   * More of the handler's headers to send on a hit, such as `X-Total-Count`. Until you give this,
   * even as `[]`, a warning names the headers that hits lose.
   */
  keepHeaders?: List | undefined;
  /**
   * Lets `If-Match: W/"x"` match `"x"`. Set it behind a proxy that makes ETags weak, as nginx does.
   * @defaultValue `false`
   */
  weakIfMatch?: boolean | undefined;
  /** Called when the store fails. @defaultValue a process warning, at most every ten seconds */
  onError?: ((error: unknown) => void) | undefined;
}

/** The options of a cache that gets the current version from your app on every request. */
export interface ContentCacheOptions<Req extends IncomingMessage = IncomingMessage>
  extends CommonOptions<Req> {
  /**
   * Returns the version that this user may see. It is called on every request. Users with the same
   * URL and `etag` get the same response, so if the content differs by user, the `etag` must name
   * the user. With no `etag`, nothing is cached.
   */
  validators: ValidatorsCallback<Req>;
  /**
   * With `"url"`, an entry belongs to one URL. With `"global"`, all URLs that have the same ETag
   * share its body, provided that `validators` returns each one's `Content-Type` in `headers`.
   * @defaultValue `"url"`
   */
  scope?: "url" | "global" | undefined;
  /**
   * How long the store keeps an entry. This only frees space: `validators` decides what is current.
   * @defaultValue `"1h"`
   */
  ttl?: Duration | undefined;
}

/** An ID such as a user's, or nothing for a visitor. */
type AudienceId = string | number | bigint | readonly string[] | false | null | undefined;

export type Audience<Req> = "everyone" | ((req: Req) => MaybePromise<AudienceId>);

/** The options of a cache that reuses each response for a fixed time. */
export interface LifetimeOptions<Req extends IncomingMessage = IncomingMessage>
  extends CommonOptions<Req> {
  /** How long a response is reused: seconds, or text such as `"1m"`. */
  ttl: Duration;
  /**
   * Who shares a response. With `"everyone"`, logged-in users get the same one as visitors. With a
   * function, each ID that it returns has its own.
   * @defaultValue none: a request with a cookie or other credentials is not cached
   */
  audience?: Audience<Req> | undefined;
  scope?: "url" | undefined;
  validators?: undefined;
}

/** @internal */
export interface Settings {
  readonly validators: ValidatorsCallback<IncomingMessage> | undefined;
  readonly audience: Audience<IncomingMessage> | undefined;
  readonly store: ContentStore;
  readonly scope: "url" | "global";
  readonly ttlSeconds: number;
  readonly maxBytes: number;
  readonly timeoutMs: number;
  readonly bypass: CommonOptions<IncomingMessage>["bypass"];
  readonly onError: CommonOptions<IncomingMessage>["onError"];
  /** The option `keepHeaders`, in lower case. */
  readonly keep: readonly string[] | undefined;
  readonly weakIfMatch: boolean;
}

type AnyOptions = Partial<ContentCacheOptions> & Pick<LifetimeOptions, "audience">;

const UNBOUNDED =
  "a Keyv on a plain Map keeps entries past their ttl, and grows without bound. Use memoryStore(), or give the Keyv a store.";

const NEEDS_VERSION =
  'Pass a function that returns the { etag } that this user may see. To cache for a fixed time instead, write contentCache({ ttl: "1m" }).';

/** @internal */
export function readSettings(options: ContentCacheOptions | LifetimeOptions): Settings {
  const read = new OptionReader("contentCache", options as AnyOptions);
  const hasValidators = read.raw("validators") !== undefined;
  const validators = read.check(
    "validators",
    (value) => typeof value === "function",
    NEEDS_VERSION,
  );
  if (!hasValidators && read.raw("ttl") === undefined) read.problem("validators", NEEDS_VERSION);
  const ttlSeconds = read.duration("ttl") ?? 3600;
  if (ttlSeconds === 0) read.problem("ttl", "Use one second or more.");

  const audience = read.check(
    "audience",
    (value) => value === "everyone" || typeof value === "function",
    `Use "everyone", or a function that returns the user's ID: (req) => req.user?.id.`,
  );
  if (audience && hasValidators) {
    read.problem(
      "audience",
      "With validators, put the user's ID in the etag. Remove one of the two.",
    );
  }
  read.explainUnknown(
    "key",
    "The key always has the host, the URL and Vary. To add the user, use audience: (req) => req.user?.id.",
  );
  const scope = read.choice("scope", ["url", "global"]) ?? "url";
  if (scope === "global" && !hasValidators) {
    read.problem(
      "scope",
      "URLs can share an entry only by its etag. Add validators, or remove scope.",
    );
  }

  const store = read.check(
    "store",
    isStore,
    "Use memoryStore(), redisStore(client) or { get, set }.",
  );
  if (store && isUnboundedKeyv(store)) read.warn(UNBOUNDED);
  const maxBytes = read.size("maxEntryBytes", 1) ?? 1024 * 1024;
  const timeoutMs = read.integer("storeTimeoutMs", 1, 2 ** 31 - 1) ?? 100;
  const bypass = read.callback("bypass");
  const onError = read.callback("onError");
  const keep = read.tokens("keepHeaders", "X-Total-Count")?.map((name) => name.toLowerCase());
  for (const name of keep?.filter((each) => NEVER_KEPT.test(each)) ?? []) {
    const fix = "Cookies, CORS and framing headers belong to one response, and are never replayed.";
    read.problem("keepHeaders", fix, name);
  }
  const weakIfMatch = read.boolean("weakIfMatch") ?? false;
  read.finish();

  return {
    validators,
    audience,
    store: store ?? memoryStore(),
    scope,
    ttlSeconds,
    maxBytes,
    timeoutMs,
    bypass,
    onError,
    keep,
    weakIfMatch,
  };
}

/** A Redis client has `get` and `set` too, but they take other arguments and lose binary data. */
function isStore(value: unknown): boolean {
  const store = value as Partial<ContentStore> | null;
  return (
    typeof store?.get === "function" && typeof store.set === "function" && !("sendCommand" in store)
  );
}
