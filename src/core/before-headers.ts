import type { ServerResponse } from "node:http";
import { show } from "../options/text.js";
import { exchangeOf } from "./exchange.js";
import type { ResponseHeaders } from "./headers.js";
import { HeadStage } from "./stage.js";

type Listener = (headers: ResponseHeaders) => void;

/**
 * Calls `listener` synchronously just before the headers go out. Listeners and filters run in the
 * reverse of the order they were added. If it throws, the client gets a 500.
 *
 * @example
 * beforeHeaders(res, (headers) => headers.remove("X-Powered-By"));
 */
export function beforeHeaders(res: ServerResponse, listener: Listener): void {
  if (typeof listener !== "function") {
    throw new TypeError(`beforeHeaders needs a function, not ${show(listener)}`);
  }
  exchangeOf(res).add(new ListenerStage(listener));
}

class ListenerStage extends HeadStage {
  readonly #listener: Listener;

  constructor(listener: Listener) {
    super();
    this.#listener = listener;
  }

  protected get source(): string {
    return "beforeHeaders";
  }

  protected edit(): unknown {
    return this.#listener.call(undefined, this.exchange.headers);
  }
}
