import type { Stats } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { etag } from "etag";
import { isFixedTime, type Version } from "../../http/preconditions.js";

/** File systems take their time from a clock that moves in steps of up to this. */
const TICK_MS = 20;

/** A file's size, and validators that no other version of it has. */
export async function describeFile(
  file: FileHandle,
  stats: Stats,
): Promise<{ size: number; version: Version | undefined }> {
  if (!isFixedTime(stats.mtimeMs)) {
    const lastModified = new Date(Math.min(stats.mtimeMs, Date.now())).toUTCString();
    return { size: stats.size, version: { etag: etag(stats, { weak: false }), lastModified } };
  }
  // The modification time is the same for every version, so the inode's change time is used: no
  // program can set that. Two changes within one tick would share it, so we wait until its tick is
  // over.
  if (Math.abs(Date.now() - stats.ctimeMs) < TICK_MS) await sleep(TICK_MS);
  const { size, ino, ctimeMs, ctimeNs } = await file.stat({ bigint: true });
  const tag = `"${[size, ctimeNs, ino].map((part) => part.toString(32)).join("~")}"`;
  // A read-only image may have fixed that time too.
  const version = isFixedTime(Number(ctimeMs)) ? undefined : { etag: tag, lastModified: undefined };
  return { size: Number(size), version };
}
