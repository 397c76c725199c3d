// Where a response carries our state, and how we notice the state of another copy of this package.

import type { IncomingMessage, ServerResponse } from "node:http";
import type { Exchange } from "../core/exchange.js";
import { warnOnce } from "../diagnostics/report.js";
import type { Members } from "./members.js";

/** Each copy of the package has its own symbol. Every release must give it this description. */
const STATE = Symbol("http-filters");

/** Common to all copies, so that only the first to notice the other gives the warning. */
const COPIES_REPORTED = Symbol.for("http-filters: two copies were reported");

export function attach(res: ServerResponse, exchange: Exchange): void {
  (res as unknown as Members)[STATE] = exchange;
}

export function findExchange(res: ServerResponse): Exchange | undefined {
  return (res as { [STATE]?: Exchange })[STATE];
}

const warn = warnOnce("Two copies of http-filters are loaded, and both handle one response");
let noticed = false;

/** Copies share no state, so one may compress what the other has cut, or miss its spans. */
export function warnIfAnotherCopy(res: ServerResponse, req: IncomingMessage): void {
  if (noticed) return;
  noticed = Object.getOwnPropertySymbols(res).some(
    (symbol) => symbol !== STATE && symbol.description === STATE.description,
  );
  if (!noticed || COPIES_REPORTED in res) return;
  (res as unknown as Members)[COPIES_REPORTED] = true;
  warn(
    'they cannot work together. Find them with "npm ls http-filters", and reduce them to one with "npm dedupe" or an entry in "overrides".',
    req,
  );
}
