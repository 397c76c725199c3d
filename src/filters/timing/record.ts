/** What `timing` knows of a request once it is over. */
export interface TimingRecord {
  method: string;
  /** The whole path and the query, less what `redact` hides. */
  url: string;
  /** The Express route that matched, such as `/api/users/:id`. */
  route: string | undefined;
  /** `undefined` if the client left before the headers. */
  status: number | undefined;
  /** Milliseconds until the headers; `undefined` if there were none. */
  headersMs: number | undefined;
  /** Milliseconds until the response ended or the client left. */
  totalMs: number;
  /** The bytes of the body, as they passed the filter. A record given to `log` always has it. */
  bytes?: number;
  /** The connection closed before the whole response was sent. */
  aborted: boolean;
}

export type LoggedRecord = Required<TimingRecord>;
