import { LRUCache } from "lru-cache";

/** The build replaces this file with one that requires `lru-cache` only when this is called. */
export function loadLruCache(): typeof LRUCache {
  return LRUCache;
}
