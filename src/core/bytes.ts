// Each pass over a string to count or encode its UTF-8 costs about a third of hashing it.

import { Buffer } from "node:buffer";
import type { Chunk } from "../host/types.js";

const MAX_CHARACTERS = 8192;
const scratch = Buffer.allocUnsafeSlow(MAX_CHARACTERS * 3);
let lastText = "";
let lastSize = 0;

/** A chunk in the form that is quickest to hash. The bytes last only until the next call. */
export function briefly(chunk: Chunk): Chunk {
  if (typeof chunk !== "string" || chunk.length > MAX_CHARACTERS) return chunk;
  lastText = chunk;
  lastSize = scratch.write(chunk);
  return new Uint8Array(scratch.buffer, 0, lastSize);
}

export function sizeOf(chunk: Chunk): number {
  if (typeof chunk !== "string") return chunk.length;
  return chunk === lastText ? lastSize : Buffer.byteLength(chunk);
}
