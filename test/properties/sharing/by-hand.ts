// An app's policies as its author would write them without the library: with `res.set`, in a
// middleware. It shares no code with the library.

import onHeaders from "on-headers";
import { noStoreListener } from "../../support/no-store-listener.js";
import { routeFor } from "./apps.js";
import { policiesOf } from "./intent.js";

const DIRECTIVES = {
  public: "public",
  private: "private",
  noStore: "no-store",
  noCache: "no-cache",
  maxAge: "max-age",
  sMaxAge: "s-maxage",
  mustRevalidate: "must-revalidate",
  immutable: "immutable",
};

const EDGE_HEADERS = ["CDN-Cache-Control", "Surrogate-Control", "X-Accel-Expires"];

function textOf(options) {
  if (typeof options === "string") return options;
  return Object.entries(DIRECTIVES)
    .filter(([option]) => option in options)
    .map(([option, name]) => (options[option] === true ? name : `${name}=${options[option]}`))
    .join(", ");
}

const writing = (plan) => (req, res, next) => {
  const { status } = routeFor(plan, req);
  const policies = policiesOf(plan, req, status);
  // A route's policy takes the place of the app's.
  const last = policies.findLast(({ statuses }) => statuses?.includes(status) ?? true);
  if (!last) return next();
  res.set("Cache-Control", textOf(last));
  onHeaders(res, () => {
    if (last.override) res.set("Cache-Control", textOf(last));
    // If the route's policy is for other statuses, the app's does not remove the handler's headers.
    const givesLifetime = last === policies.at(-1) && last.maxAge && [200, 301].includes(status);
    if (last.override && givesLifetime) for (const name of EDGE_HEADERS) res.removeHeader(name);
    // A handler's own policy takes the place of all of the app's.
    if (res.get("Cache-Control") !== textOf(last)) return;
    if (last.expires) res.set("Expires", last.expires.toUTCString());
    if (last.cdn && !res.get("CDN-Cache-Control")) res.set("CDN-Cache-Control", textOf(last.cdn));
  });
  next();
};

/** The middleware that takes the place of a plan's filters. */
export const byHand = (plan) =>
  plan.setUp === "rule, as a listener" ? [noStoreListener, writing(plan)] : [writing(plan)];
