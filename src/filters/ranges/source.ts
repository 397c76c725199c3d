// Not a named import: Node loads `fs.promises` only when it is first read.
import fs from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { Readable } from "node:stream";
import { etag } from "etag";
import { show } from "../../diagnostics/show.js";
import { parseInteger } from "../../options/values.js";
import { isFixedTime } from "../../validation/tags.js";
import type { Version } from "../../validation/verdict.js";

type Bytes = AsyncIterable<Uint8Array | string>;

/** Content that can be read from any offset. */
export interface RangeSource {
  /** The length in bytes. */
  size: number;
  /** Returns bytes `start` to `end`, both inclusive, as a readable stream or an async iterable. */
  open(start: number, end: number): Bytes | PromiseLike<Bytes>;
}

type Description = Pick<OpenSource, "size" | "version">;

/** A database or a `Content-Length` header may give the size as a `bigint` or as digits. */
export type GivenSource =
  string | URL | (Omit<RangeSource, "size"> & { size: number | bigint | string });

export interface OpenSource extends RangeSource {
  version?: Version | undefined;
  close?(): Promise<void>;
}

const MISSING = ["ENOENT", "ENOTDIR", "EISDIR", "ENAMETOOLONG", "ERR_INVALID_ARG_VALUE"];
const READ_BYTES = 64 * 1024;

export async function openSource(source: GivenSource): Promise<OpenSource> {
  if (typeof source === "string" || source instanceof URL) return openFile(source);
  if (typeof source?.open !== "function") {
    throw new TypeError(
      `sendRanges needs a file path or { size, open(start, end) }, not ${show(source)}`,
    );
  }
  const size = parseInteger(
    typeof source.size === "bigint" ? Number(source.size) : source.size,
    0,
    Infinity,
  );
  if (size === undefined) {
    throw new TypeError(
      `sendRanges needs a whole number of bytes as the size, not ${show(source.size)}`,
    );
  }
  return { size, open: (start, end) => source.open(start, end) };
}

/** One handle serves the size and every part, so they agree even if the file is replaced. */
async function openFile(path: string | URL): Promise<OpenSource> {
  // Without O_NONBLOCK, opening a named pipe would wait for a writer.
  const flags = fs.constants.O_RDONLY | fs.constants.O_NONBLOCK;
  const file = await fs.promises.open(path, flags).catch((error) => {
    throw MISSING.includes(error.code) ? notFound(error) : error;
  });
  try {
    const stats = await file.stat();
    if (!stats.isFile()) throw notFound();
    return {
      ...(await describeFile(file, stats)),
      open: (start, end) => readFile(file, start, end),
      close: () => file.close(),
    };
  } catch (error) {
    await file.close();
    throw error;
  }
}

async function* readFile(file: FileHandle, start: number, end: number): Bytes {
  for (let position = start; position <= end; ) {
    const buffer = Buffer.allocUnsafe(Math.min(READ_BYTES, end + 1 - position));
    const { bytesRead } = await file.read(buffer, 0, buffer.length, position);
    if (bytesRead === 0) return;
    position += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}

/** The shape that Express's error handling reads. The path stays out of the message. */
function notFound(cause?: NodeJS.ErrnoException): Error {
  const details = { status: 404, statusCode: 404, expose: true, code: cause?.code };
  return Object.assign(new Error("Not Found", { cause }), details);
}

/** A stream that can be destroyed from outside, whatever kind of source it reads. */
export function toReadable(bytes: Bytes): Readable {
  if (bytes instanceof Readable) return bytes;
  return bytes instanceof ReadableStream
    ? Readable.fromWeb(bytes)
    : Readable.from(bytes, { highWaterMark: 1 });
}

/** File systems take their time from a clock that moves in steps of up to this. */
const TICK_MS = 20;

/** A file's size, and validators that no other version of it has. */
export async function describeFile(file: FileHandle, stats: fs.Stats): Promise<Description> {
  if (!isFixedTime(stats.mtimeMs)) {
    const lastModified = new Date(Math.min(stats.mtimeMs, Date.now())).toUTCString();
    return { size: stats.size, version: { etag: etag(stats, { weak: false }), lastModified } };
  }
  // The modification time is the same for every version, so the inode's change time is used:
  // no program can set that. Two changes within one tick would share it, so we wait until
  // its tick is over.
  const isThisTick = Math.abs(Date.now() - stats.ctimeMs) < TICK_MS;
  if (isThisTick) await new Promise((resolve) => setTimeout(resolve, TICK_MS));
  const { size, ino, ctimeMs, ctimeNs } = await file.stat({ bigint: true });
  const tag = `"${[size, ctimeNs, ino].map((part) => part.toString(32)).join("~")}"`;
  // A read-only image may have fixed that time too.
  const version = isFixedTime(Number(ctimeMs)) ? undefined : { etag: tag, lastModified: undefined };
  return { size: Number(size), version };
}
