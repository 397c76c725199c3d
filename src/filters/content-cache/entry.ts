import zlib from "node:zlib";

// The format is described in docs/entry-format.md. Stores hold entries across upgrades, so any
// change but a new optional field needs a new version number, and the old one must stay readable.
const VERSION = 1;
const PREAMBLE_BYTES = 9;

/** Whose cache policy a response had. */
export interface StoredPolicy {
  /** Its `Cache-Control` was a file server's default. */
  readonly fileDefault: boolean;
  /** A `cacheControl` mounted after the cache had the say, and set this header, or none. */
  readonly route?: string | null | undefined;
  /** `Expires` was this many seconds ahead, in step with `max-age`. */
  readonly expiresAfter?: number | undefined;
}

export interface Entry {
  /** The key that it was stored under. */
  readonly key: string;
  /** The request headers that select it, in lower case. */
  readonly vary: readonly string[];
  /** A digest of their values in the request that made it. */
  readonly variant: string;
  /** What the handler set. No lines means that it removed the header. */
  readonly headers: readonly (readonly [name: string, lines: readonly string[]])[];
  /** Those of `headers`, in lower case, that it added to. Without this list, that is `Vary`. */
  readonly appended?: readonly string[];
  /** Headers that it found: whether each was there, or a digest of its lines. */
  readonly given?: readonly (readonly [name: string, state: boolean | string])[];
  readonly policy?: StoredPolicy;
  /** It set a cookie, which made the response private. */
  readonly hadCookie?: boolean | undefined;
  /** It gave no length. */
  readonly streamed?: boolean;
  readonly body: Uint8Array;
}

export function encodeEntry({ body, ...fields }: Entry): Buffer {
  const description = Buffer.from(JSON.stringify(fields));
  // Not from Node's pool, where a small entry would keep a whole slab alive.
  const bytes = Buffer.alloc(PREAMBLE_BYTES + description.length + body.length);
  bytes.writeUInt8(VERSION, 0);
  bytes.writeUInt32BE(description.length, 5);
  bytes.set(description, PREAMBLE_BYTES);
  bytes.set(body, PREAMBLE_BYTES + description.length);
  bytes.writeUInt32BE(zlib.crc32(bytes.subarray(5)), 1);
  return bytes;
}

/** Gives `undefined` for a version that it does not know, and throws if the entry is damaged. */
export function decodeEntry(stored: Uint8Array, key: string): Entry | undefined {
  if (!ArrayBuffer.isView(stored)) {
    throw new TypeError("The store's get must give the bytes that were set, not text or an object");
  }
  const bytes = Buffer.from(stored.buffer, stored.byteOffset, stored.byteLength);
  if (bytes[0] !== VERSION) return undefined;
  if (bytes.length < PREAMBLE_BYTES || bytes.readUInt32BE(1) !== zlib.crc32(bytes.subarray(5))) {
    throw new Error(`The entry ${key} is corrupt`);
  }
  const bodyStart = PREAMBLE_BYTES + bytes.readUInt32BE(5);
  const description: Omit<Entry, "body"> = JSON.parse(
    bytes.toString("utf8", PREAMBLE_BYTES, bodyStart),
  );
  if (description.key !== key) throw new Error(`The entry ${key} belongs to another key`);
  return { ...description, body: bytes.subarray(bodyStart) };
}
