// An error handler destroys the connection if it finds the headers sent. Where a whole response is
// still on its way, the handler's or a filter's, that must wait until the response is out.

import type { Exchange } from "../core/exchange.js";
import { type Members, trapProperty, wrapMethods } from "./members.js";

/**
 * Delays or ignores a call of `destroy` on `res` or on `req.socket`. The server's own ways of
 * closing a connection, such as its timeouts, do not pass through either, and are left alone.
 */
export function guardConnection(exchange: Exchange): void {
  const { req, res, host, stream } = exchange;
  // A reader that has left its loop has taken the socket off `req` already.
  const first = req.socket ?? res.socket;
  const guard = (target: object): void =>
    wrapMethods(target, ["destroy"], (destroy) => (error) => {
      // Node itself destroys a connection that can carry no more, and must never be stopped.
      if (exchange.broken || host.isSpent(exchange, first)) return destroy(error);
      // Nothing is wrong with the connection, and it may be serving the client's next request by
      // now. That holds even during an upload, if the error is ours, from stopping the handler.
      if (exchange.takenOver && (req.complete || exchange.writeError)) return target;
      if (exchange.closed || !(exchange.takenOver || exchange.delaysEnd)) return destroy(error);
      res.once("finish", () => destroy(error));
      return target;
    });
  guard(res);
  // The socket outlives this request, and other code keys maps by it, so it cannot be swapped for a
  // proxy. Its `destroy` is wrapped only during the tick in which someone has read `req.socket`.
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
