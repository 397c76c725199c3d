import { STATUS_CODES } from "node:http";
import type { Duplex } from "node:stream";
import type { Exchange } from "../../core/exchange.js";
import { turnIntoRefusal } from "../../core/refusal.js";
import { Stage } from "../../core/stage.js";
import { debug, debugging, report } from "../../diagnostics/report.js";
import { saveFields } from "../../host/header-fields.js";
import { transformBody } from "../../host/request-body.js";
import type { Chunk } from "../../host/types.js";
import { RESOURCE_FIELDS } from "../../http/fields.js";
import { parseInteger } from "../../options/values.js";

/** How long a reader that was told of the failure has to respond, before the filter does. */
const RESPOND_MS = 1000;

/** Transforms the request's body, and sees that the client gets a response if that fails. */
export class RequestStage extends Stage {
  /** Leaves only what earlier middleware has set, for a response in the handler's place. */
  readonly #restoreHeaders: () => void;
  #begun = false;
  /** The status that the transform's error asks for. */
  #status: number | undefined;

  /** It throws, with nothing changed, if the body cannot be transformed. */
  constructor(exchange: Exchange, transform: Duplex) {
    super();
    const body = transformBody(exchange, transform, (error, heard) => this.#failed(error, heard));
    this.#restoreHeaders = saveFields(exchange.res, RESOURCE_FIELDS);
    exchange.onClose(() => body.afterResponse(exchange.closedEarly));
  }

  override head(whole: Chunk | undefined): void {
    const { res } = this.exchange;
    this.#begun = true;
    // A proxy turns any error into a 5xx, but the client should get the error's own status.
    if (this.#status && res.statusCode >= 500) res.statusCode = this.#status;
    this.next.head(whole);
  }

  #failed(error: Error, heard: boolean): void {
    const { exchange } = this;
    const { status, statusCode } = error as { status?: unknown; statusCode?: unknown };
    this.#status = parseInteger(status ?? statusCode, 400, 599);
    if (debugging) debug(exchange.req, "filter", "the request body's transform failed");
    const timer = setTimeout(() => this.#respond(error), heard ? RESPOND_MS : 0);
    exchange.onClose(() => clearTimeout(timer));
  }

  #respond(error: Error): void {
    const { exchange, interception } = this;
    if (exchange.takenOver || interception.progress.ended) return;
    const status = this.#status ?? 500;
    const fix = "If the client is at fault, give the error a status below 500.";
    if (status >= 500) report("filter: transform", error, exchange.req, fix);
    if (this.#begun || interception.progress.headPassed) {
      // The handler has begun a response that waits for the rest of the body.
      exchange.abort(error);
      return;
    }
    interception.respondFrom(this, () => {
      this.#restoreHeaders();
      this.replace(turnIntoRefusal(exchange, status, STATUS_CODES[status] ?? "Error"));
    });
  }
}
