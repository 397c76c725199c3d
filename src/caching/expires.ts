import type { Exchange } from "../core/exchange.js";
import { fieldName } from "../http/fields.js";
import { memo } from "../http/memo.js";

const DATE = fieldName("Date");
export const EXPIRES = fieldName("Expires");
export const LONG_AGO = "Thu, 01 Jan 1970 00:00:00 GMT";

const httpDate = memo((second: number) => new Date(second * 1000).toUTCString());

/** Sets `Expires` exactly `lifetime` seconds after `Date`. */
export function expireAfter({ res, headers }: Exchange, lifetime: number): void {
  const date = headers.read("date");
  let second = date === undefined ? Number.NaN : Math.floor(Date.parse(date) / 1000);
  if (Number.isNaN(second)) {
    second = Math.floor(Date.now() / 1000);
    // We set `Date` too, since Node's own comes from a cache that can be a second behind.
    if (res.sendDate) headers.put(DATE, httpDate(second));
  }
  headers.put(EXPIRES, httpDate(second + lifetime));
}
