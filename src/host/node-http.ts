// `import ... from "node:http"` reads every export of that module. On newer versions of Node, one
// of them loads the whole of `fetch`, which takes longer than loading all of this package.

import { createRequire } from "node:module";

export const http: typeof import("node:http") =
  // Node 22.0 to 22.2 do not have `getBuiltinModule`. Any path will do for requiring a built-in.
  process.getBuiltinModule?.("node:http") ?? createRequire(process.execPath)("node:http");

/** Gives an error the `code` that Node's own would have. */
export function coded(error: Error, code: string): Error {
  return Object.assign(error, { code });
}
