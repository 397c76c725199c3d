/** Gives an error the `code` that Node's own would have. */
export function coded(error: Error, code: string): Error {
  return Object.assign(error, { code });
}

/** What a reader of `req` is told when the client leaves in the middle of the body. */
export function uploadAborted(): Error {
  return Object.assign(coded(new Error("aborted"), "ECONNRESET"), { status: 400 });
}
