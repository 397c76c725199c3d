// An error handler destroys the connection if it finds the headers sent. Where a whole response is
// still on its way, the handler's or a filter's, that must wait until the response is out.

import type { Transport } from "./host.js";
import type { Interception } from "./interception.js";
import { trapProperty, wrapMethods } from "./members.js";
import { anyHoldsEnd } from "./nesting.js";
import type { Members } from "./types.js";

/** What the guard needs of the response that it belongs to. */
export interface Guarded extends Transport {
  readonly outermost: Interception;
  /** A filter has answered in the handler's place. */
  readonly answered: boolean;
  /** We have broken the connection ourselves. */
  readonly broken: boolean;
  readonly closed: boolean;
}

export function guardConnection(response: Guarded): void {
  const { req, res, host, outermost } = response;
  const { socket } = req;
  interceptDestroy(response, (destroy) => {
    // Node itself destroys a connection that is spent, and must always be let through.
    if (response.broken || host.isSpent(response, socket)) return false;
    // Nothing is wrong with the connection, and it may be serving the client's next request by now.
    if (response.answered && req.complete) return true;
    if (response.closed || !(response.answered || anyHoldsEnd(outermost))) return false;
    res.once("finish", destroy);
    return true;
  });
}

/**
 * An error handler destroys `res` or `req.socket`. `intercept` may put that off or drop it, by
 * returning true. The server's own ways of closing a connection, such as its timeouts, do not pass
 * through either, and are left alone.
 */
function interceptDestroy(
  { req, res, stream }: Transport,
  intercept: (destroy: () => void) => boolean,
): void {
  const guard = (target: object): void =>
    wrapMethods(target, ["destroy"], (destroy) => (error) => {
      return intercept(() => destroy(error)) ? target : destroy(error);
    });
  guard(res);
  // The socket outlives this request, and other code keys maps by it, so it cannot be swapped for a
  // proxy. Its `destroy` is wrapped only during the tick in which someone has read `req.socket`.
  const first = req.socket;
  trapProperty<object | undefined>(req, "socket", {
    get(current) {
      // Node takes the socket off a request that is over, but Connect's error handler counts on it.
      const isOver = stream?.destroyed ?? req.closed;
      const socket = current ?? (isOver ? first : current);
      const connection = (stream ?? socket) as Members | undefined;
      if (connection && !Object.hasOwn(connection, "destroy")) {
        guard(connection);
        process.nextTick(() => delete connection.destroy);
      }
      return socket;
    },
  });
}
