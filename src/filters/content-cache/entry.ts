import zlib from "node:zlib";
import type { StoredPolicy } from "../../cache-policy/record.js";
import { checkField } from "../../host/header-fields.js";

// The format is described in docs/contributing/entry-format.md. During a deploy, an older release
// reads the entries of a newer one, and it ignores fields that it does not know. So a new field
// that narrows whom an entry may serve, or changes how it is replayed, needs a new version, which
// older releases treat as a miss. Every earlier version must stay readable.
const PREAMBLE_BYTES = 9;

/** Starts every key of a cache without `validators`. Other keys start with a digest. */
export const LIFETIME_PREFIX = "ttl.";

/** Version 2 is version 1 with a lifetime and a generation. Its keys are apart as well. */
function versionUnder(key: string): number {
  return key.startsWith(LIFETIME_PREFIX) ? 2 : 1;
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
  /**
   * The headers that earlier middleware had given the handler, and that it relied on: whether each
   * was there, or a digest of its lines.
   */
  readonly given?: readonly (readonly [name: string, state: boolean | string])[];
  readonly policy?: StoredPolicy;
  /** The handler set a cookie, which made the response private. */
  readonly hadCookie?: boolean | undefined;
  /** The handler gave no length. */
  readonly streamed?: boolean;
  readonly body: Uint8Array;

  // Only version 2 has the rest.
  readonly generation?: string;
  /** When its handler began, in milliseconds since 1970. */
  readonly madeAt?: number;
  /** The handler's ETag, or else a hash of the body. */
  readonly etag?: string | undefined;
  /** The body was compressed after it got that ETag, which therefore needs a suffix. */
  readonly etagBeforeCoding?: true | undefined;
}

export function encodeEntry({ body, ...fields }: Entry): Buffer {
  const description = Buffer.from(JSON.stringify(fields));
  // `alloc` does not use Node's shared pool, where one small entry would keep a large block alive.
  const bytes = Buffer.alloc(PREAMBLE_BYTES + description.length + body.length);
  bytes.writeUInt8(versionUnder(fields.key), 0);
  bytes.writeUInt32BE(description.length, 5);
  bytes.set(description, PREAMBLE_BYTES);
  bytes.set(body, PREAMBLE_BYTES + description.length);
  bytes.writeUInt32BE(zlib.crc32(bytes.subarray(5)), 1);
  return bytes;
}

/** Returns `undefined` for a version that it does not know, and throws if the entry is damaged. */
export function decodeEntry(stored: Uint8Array, key: string): Entry | undefined {
  const bytes = asBuffer(stored);
  if (bytes[0] !== versionUnder(key)) return undefined;
  if (bytes.length < PREAMBLE_BYTES || bytes.readUInt32BE(1) !== zlib.crc32(bytes.subarray(5))) {
    throw new Error(`The entry ${key} is corrupt`);
  }
  const bodyStart = PREAMBLE_BYTES + bytes.readUInt32BE(5);
  const description: Omit<Entry, "body"> = JSON.parse(
    bytes.toString("utf8", PREAMBLE_BYTES, bodyStart),
  );
  if (description.key !== key) throw new Error(`The entry ${key} belongs to another key`);
  description.headers.forEach(checkField);
  return { ...description, body: bytes.subarray(bodyStart) };
}

export const GENERATION_KEY: string = `${LIFETIME_PREFIX}generation`;

const UUID_LENGTH = 36;

export function encodeGeneration(id: string): Buffer {
  return Buffer.alloc(UUID_LENGTH, id, "latin1");
}

/** A damaged generation counts as none, so that it is replaced. */
export function decodeGeneration(stored: Uint8Array | null | undefined): string | null {
  const bytes = stored && asBuffer(stored);
  return bytes?.length === UUID_LENGTH ? bytes.toString("latin1") : null;
}

function asBuffer(stored: Uint8Array): Buffer {
  if (Buffer.isBuffer(stored)) return stored;
  if (!ArrayBuffer.isView(stored)) {
    throw new TypeError(
      "The store's get must return the bytes that were set, not text or an object",
    );
  }
  return Buffer.from(stored.buffer, stored.byteOffset, stored.byteLength);
}
