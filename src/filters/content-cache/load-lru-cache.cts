// Only CommonJS can load a file on demand without a promise, in a way that bundlers follow.
// "imports" in package.json maps this name to the build's copy of the package.
export = (): typeof import("lru-cache").LRUCache => require("#lru-cache").LRUCache;
