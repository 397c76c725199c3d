// While a filter holds or replaces a response, `res` must still behave as the handler expects.

import type { ServerResponse } from "node:http";
import { trapProperty, wrapMethods } from "./members.js";
import type { Members, Transport } from "./types.js";

/**
 * Makes the host act as if the headers had gone out, or undoes that. While we hold a head,
 * `headersSent` is true and `setHeader` throws, as it does after `writeHead`.
 */
export function pretendSent({ res, kind, stream }: Transport, sent: boolean): void {
  const members = res as unknown as Members;
  if (kind === "stub") members.headersSent = sent;
  // `_header` is the head as text. If anything goes around us and sends it, it is an empty 500.
  else if (!stream) members._header = sent ? "HTTP/1.1 500 Internal Server Error\r\n\r\n" : null;
  else if (sent) Object.defineProperty(stream, "headersSent", { value: true, configurable: true });
  else Reflect.deleteProperty(stream, "headersSent");
}

const HEAD_METHODS = ["setHeader", "setHeaders", "appendHeader", "removeHeader", "writeHead"];
const EXTRA_METHODS = [
  ...["writeContinue", "writeProcessing", "writeEarlyHints", "writeInformation"],
  ...["addTrailers", "setTrailer", "createPushResponse"],
];

/**
 * A filter has answered, which the handler cannot know. Calls that would now throw do nothing
 * instead.
 */
export function ignoreHandler(res: ServerResponse): void {
  // Until the head is sent, these must still work for the filters that have yet to see the answer.
  wrapMethods(res, HEAD_METHODS, (original) => {
    return (...args) => (res.headersSent ? res : original(...args));
  });
  wrapMethods(res, EXTRA_METHODS, () => () => {});
  trapProperty(res, "statusCode", { set: (status, assign) => res.headersSent || assign(status) });
}
