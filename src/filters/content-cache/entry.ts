import zlib from "node:zlib";

// The format is described in docs/content-cache.md. Stores hold entries across upgrades, so a
// change needs a new version number, and the old version must stay readable.
const VERSION = 1;
const PREAMBLE_BYTES = 9;

export interface Entry {
  /** The key that it was stored under. */
  readonly key: string;
  /** The request headers that select it, in lower case. */
  readonly vary: readonly string[];
  /** A digest of their values in the request that made it. */
  readonly variant: string;
  readonly headers: readonly (readonly [name: string, lines: readonly string[]])[];
  readonly body: Uint8Array;
}

export function encodeEntry({ key, vary, variant, headers, body }: Entry): Buffer {
  const description = Buffer.from(JSON.stringify({ key, vary, variant, headers }));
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
