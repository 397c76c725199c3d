import module from "node:module";

// webpack warns of any call of an imported `createRequire` that it cannot follow.
const { createRequire } = module;

/**
 * One of Node's modules, as a plain object. The ES build puts a call of this in place of each
 * import of one, since an `import` reads all of a module's exports, and some of those load much
 * more: for `node:http`, the whole of `fetch`.
 */
export function builtin(name: string): unknown {
  // Node 22.2 has to require it, for which any path will do.
  return process.getBuiltinModule?.(name) ?? createRequire(process.execPath)(name);
}
