// What an app's headers and options say of one request's answer, by the manual. It shares no code
// with the library.

import { HEADERS, PARTS, routeFor, SET_UPS, userOf } from "./apps.js";

const restricts = (options) =>
  options.private || options.noStore || options.maxAge === 0 || options.sMaxAge === 0;

export const policiesOf = (plan, req, statusCode) =>
  [SET_UPS[plan.setUp], ...plan.parts.map((name) => PARTS[name])]
    .flatMap(({ says = [] }) => says.map((say) => say(req, { statusCode })))
    .filter(Boolean);

/**
 * - `personal`: nobody else may get the answer.
 * - `ours`: the policy that applies is a `cacheControl`'s, so a cookie is personal too, and a body
 *   in the request must spoil nothing.
 * - `public`: a shared cache must be able to keep it.
 */
export function intentOf(plan, req) {
  const route = routeFor(plan, req);
  // The manual's file server answers for a missing asset itself.
  const { status } =
    plan.setUp === "policies" && req.path.startsWith("/assets") ? { status: 404 } : route;
  const own = HEADERS[route.headers](req);
  const policies = policiesOf(plan, req, status);
  const varies = /X-Api-Key/.test(own.Vary) || policies.some(({ vary }) => vary);
  if (plan.setUp.startsWith("rule") && userOf(req) !== "visitor") return { personal: true };

  const last = policies.at(-1);
  const asksForAsset = "sec-fetch-dest" in req.headers || last?.immutable;
  const isMistaken = route.type === "html" && asksForAsset && status < 400;
  const applies =
    req.method === "GET" && (last?.statuses ?? [200, 301]).includes(status) && !isMistaken;
  const overrides = policies.some(({ override }) => override);
  const handlerSpeaks =
    route.headers !== "includes" && Object.keys(own).some((name) => /control|accel/i.test(name));
  if (handlerSpeaks && !overrides)
    return { personal: varies || /^(?:private|no-store)/.test(own["Cache-Control"]) };
  // Where several policies and the handler's meet, only the last `override` settles the matter.
  if (handlerSpeaks && !last.override) return { personal: varies };
  if (!applies) {
    const speaking = handlerSpeaks ? [last] : policies;
    // With no word on the asset's type, the lifetime may yet apply.
    return { personal: varies || (!(isMistaken && status === 301) && speaking.some(restricts)) };
  }
  const personal = Boolean(last && restricts(last));
  const isPlain = !route.cookie && !req.body && !("range" in req.headers);
  return {
    personal: varies || personal,
    ours: Boolean(last),
    public: last && !personal && isPlain,
  };
}

/**
 * Whether the user has given a lifetime that this reader may take, beyond what the handler allows.
 */
export function mayOutliveBare(plan, req, readsOwnHeaderOnly) {
  const policies = policiesOf(plan, req, routeFor(plan, req).status);
  // That listener removes the handler's edge headers itself.
  if (plan.setUp === "rule, as a listener" && readsOwnHeaderOnly) return true;
  const lifetimes = policies.filter((options) => options.maxAge || options.expires);
  return lifetimes.some((options) => options.override || !readsOwnHeaderOnly);
}
