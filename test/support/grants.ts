// What a stored response allows, as browsers and caches read it. It shares no code with the library.

/** A stored copy after a 304: the new headers replace the old, and the rest stay (RFC 9111 3.2). */
export const updated = (stored, response) => ({ ...stored, ...response.headers });

const namesIn = (list = "") => list.toLowerCase().match(/[^\s,]+/g) ?? [];
const NOT_STORED = -1;
/** With no lifetime given, a cache may guess one. Any that an app gives counts as longer. */
const GUESSED = 1;

function lifetime(policy, headers, shared) {
  const directives = new Map(namesIn(policy).map((each) => each.split("=")));
  if (directives.has("no-store") || (shared && directives.has("private"))) return NOT_STORED;
  if (directives.has("no-cache")) return 0;
  const maxAge = (shared && directives.get("s-maxage")) || directives.get("max-age");
  if (maxAge) return Number(maxAge);
  if (!headers.expires) return GUESSED;
  return Math.max(0, Date.parse(headers.expires) - Date.parse(headers.date)) / 1000;
}

/** Each grant is a number, where more is looser, or a list of names, where more is looser too. */
export function grantsOf(headers, origin) {
  const allowed = headers["access-control-allow-origin"];
  const reads = origin !== undefined && (allowed === "*" || allowed === origin);
  const withCookies = allowed === origin && headers["access-control-allow-credentials"] === "true";
  const timing = namesIn(headers["timing-allow-origin"]);
  const policy = headers["cache-control"];
  const vary = namesIn(headers.vary);
  return {
    reads: Number(reads),
    readsWithCredentials: Number(reads && withCookies),
    exposed: reads ? namesIn(headers["access-control-expose-headers"]) : [],
    timing: Number(timing.includes("*") || timing.includes(origin)),
    browser: lifetime(policy, headers, false),
    proxy: lifetime(policy, headers, true),
    cdn: lifetime(headers["cdn-cache-control"] ?? policy, headers, true),
    ignores: ["origin", "user", "accept", "accept-encoding"].filter((name) => !vary.includes(name)),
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
