import { show } from "../../diagnostics/show.js";
import { unquote } from "../../options/lists.js";
import { OptionReader } from "../../options/reader.js";
import type { Size } from "../../options/values.js";
import loadLruCache from "./load-lru-cache.cjs";

type Found = Uint8Array | null | undefined;

/** Where entries are kept. It may forget any of them at any time. */
export interface ContentStore {
  /** Returns the bytes that were set under this key, or nothing. */
  get(key: string): Found | PromiseLike<Found>;
  /** Stores the bytes. It may return a promise. */
  set(key: string, bytes: Buffer, ttlSeconds: number): unknown;
}

/**
 * Keyv, and the caches built on it, have our `get` and `set` but take the `ttl` in milliseconds.
 */
export function isKeyvLike(store: object): boolean {
  const has = (...names: string[]): boolean => names.every((name) => name in store);
  return store.constructor?.name === "Keyv" || has("hooks", "stats") || has("wrap", "stores");
}

/**
 * Whether this is a Keyv on its default `Map`, which drops an entry only when it is asked for it.
 */
export function isUnboundedKeyv(store: object): boolean {
  type Wrapper = { store?: Wrapper; opts?: Wrapper } | undefined;
  const keyv = store as Wrapper;
  const inner = [keyv?.opts?.store, keyv?.store, keyv?.store?.store];
  return isKeyvLike(store) && inner.some((each) => each?.constructor === Map);
}

/** An allowance for the objects around one entry, so that tiny entries are bounded too. */
const OVERHEAD_BYTES = 256;

/** The stores whose bytes never leave this process, so that nothing can damage them once stored. */
export const inProcess = new WeakSet<ContentStore>();

/**
 * A store in this process that drops the least recently used entries beyond `maxBytes` (64 MiB).
 *
 * @example
 * contentCache({ validators, store: memoryStore({ maxBytes: "256mb" }) });
 */
export function memoryStore(options?: { maxBytes?: Size | undefined }): ContentStore {
  const read = new OptionReader("memoryStore", options);
  const maxSize = read.size("maxBytes", 1) ?? 64 * 1024 * 1024;
  read.finish();
  const LRUCache = loadLruCache();
  const entries = new LRUCache<string, Uint8Array>({
    maxSize,
    // By default `lru-cache` caches the time and keeps a timer to refresh it, which costs
    // more than it saves.
    ttlResolution: 0,
    sizeCalculation: (bytes, key) => bytes.length + key.length + OVERHEAD_BYTES,
  });
  const store: ContentStore = {
    get: (key) => entries.get(key),
    set(key, bytes, ttlSeconds) {
      entries.set(key, bytes, { ttl: Math.ceil(ttlSeconds * 1000) });
    },
  };
  inProcess.add(store);
  return store;
}

interface IoRedis {
  getBuffer(key: string): Promise<Found>;
  setex(key: string, seconds: number, value: Buffer): unknown;
}

interface NodeRedis {
  withTypeMapping(mapping: never): { get(key: string): Promise<unknown> };
  setEx(key: string, seconds: number, value: Buffer): unknown;
}

/** RESP's type byte for a bulk string. `redis` decodes one as UTF-8 unless told otherwise. */
const BULK_STRING = "$".charCodeAt(0);

/**
 * A store in Redis, through your own `redis` (5 or later) or `ioredis` client. Keys start with
 * `prefix`, by default `"http-filters:"`.
 *
 * @example
 * contentCache({ validators, store: redisStore(client, { prefix: "reports:" }) });
 */
export function redisStore(
  client: IoRedis | NodeRedis,
  options?: { prefix?: string | undefined },
): ContentStore {
  const read = new OptionReader("redisStore", options);
  read.check("prefix", (text) => typeof text === "string", "Use a string.");
  // The prefix is part of the stored keys, so it is used just as it was given.
  const prefix = read.raw("prefix") ?? "http-filters:";
  if (prefix !== unquote(String(prefix))) {
    read.warn(`prefix is ${show(prefix)}, so keys have its quotes or spaces. Remove them.`);
  }
  if (!["getBuffer", "withTypeMapping"].some((method) => method in Object(client))) {
    // The kind alone: a connection URL or a client's options would put a password in the log.
    read.problem("client", "Pass a client of redis (5 or later) or ioredis.", typeof client);
  }
  read.finish();

  if ("getBuffer" in client) {
    return {
      get: (key) => client.getBuffer(prefix + key),
      set: (key, bytes, ttlSeconds) => client.setex(prefix + key, ttlSeconds, bytes),
    };
  }
  const binary = withBuffers(client);
  return {
    get: (key) => binary.get(prefix + key) as Promise<Found>,
    set: (key, bytes, ttlSeconds) => client.setEx(prefix + key, ttlSeconds, bytes),
  };
}

/** A view of a `redis` client that gives bytes. The client itself must go on giving strings. */
function withBuffers(client: NodeRedis): ReturnType<NodeRedis["withTypeMapping"]> {
  const typeMapping = { [BULK_STRING]: Buffer };
  if (!("getMasterNode" in client)) return client.withTypeMapping(typeMapping as never);
  // On a Sentinel client of `redis` 5, `withTypeMapping` changes the client. But each command reads
  // `commandOptions` from the object that it is called on.
  const { commandOptions } = client as { commandOptions?: object };
  return Object.create(client, { commandOptions: { value: { ...commandOptions, typeMapping } } });
}
