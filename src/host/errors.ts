/** Gives an error the `code` that Node's own would have. */
export function coded(error: Error, code: string): Error {
  return Object.assign(error, { code });
}
