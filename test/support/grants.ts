// What a stored response allows, as browsers and caches read it.

import { GUESSED, KINDS, lifetimeOf, namesIn } from "./cache-model.js";

/** Any lifetime that an app gives counts as longer than one that a cache guesses. */
const given = (lifetime) => (lifetime === GUESSED ? 0.5 : lifetime);

/** Each grant is a number, where more is looser, or a list of names, where more is looser too. */
export function grantsOf(headers, origin) {
  const allowed = headers["access-control-allow-origin"];
  const reads = origin !== undefined && (allowed === "*" || allowed === origin);
  const withCookies = allowed === origin && headers["access-control-allow-credentials"] === "true";
  const timing = namesIn(headers["timing-allow-origin"]);
  const vary = namesIn(headers.vary);
  // A cache gives a response that varies on `Origin` to no request with another one.
  const reachesPages = origin !== undefined || !vary.includes("origin");
  const isReused = KINDS.some((kind) => lifetimeOf(kind, headers) > 0);
  return {
    reads: Number(reads),
    readsWithCredentials: Number(reads && withCookies),
    exposed: reads ? namesIn(headers["access-control-expose-headers"]) : [],
    timing: Number(reachesPages && (timing.includes("*") || timing.includes(origin))),
    ...Object.fromEntries(KINDS.map((kind) => [kind, given(lifetimeOf(kind, headers))])),
    // A copy that no cache reuses without asking can ignore nothing.
    ignores: isReused
      ? ["origin", "user", "accept", "accept-encoding"].filter((name) => !vary.includes(name))
      : [],
  };
}

/** The names of the grants that `headers` makes beyond those of `limit`. */
export function excess(headers, limit, origin) {
  const most = grantsOf(limit, origin);
  const exceeds = ([name, value]) =>
    Array.isArray(value) ? value.some((each) => !most[name].includes(each)) : value > most[name];
  return Object.entries(grantsOf(headers, origin))
    .filter(exceeds)
    .map(([name]) => name);
}
