// A cache, by RFC 9111 and RFC 9213. It shares no code with the library.

export const namesIn = (list = "") => list.toLowerCase().match(/[^\s,]+/g) ?? [];
/** A quoted value says nothing about the whole response, so such a directive is left out. */
const directivesOf = (policy) =>
  new Map(namesIn(policy?.replace(/[\w-]+="[^"]*"/g, "")).map((each) => each.split("=")));

export const NOT_STORED = -1;
/** The seconds that a cache gives a response with no lifetime, as Varnish does. */
export const GUESSED = 120;
const GUESSES_FOR = [200, 203, 204, 300, 301, 302, 307, 404, 410];

/** A browser's cache, a plain shared one, and one for each header that an edge may read. */
export const KINDS = [
  "browser",
  "proxy",
  "cdn-cache-control",
  "surrogate-control",
  "x-accel-expires",
];

/**
 * An edge that is set to ignore `Cache-Control`, `Expires` and `Set-Cookie`. Without its own
 * header, it keeps a 200 for a time of its own. An app behind one must send that header itself, so
 * this reader is compared with the app that has no filters.
 */
export const OWN_HEADER_ONLY = "x-accel-expires alone";
/** nginx with `proxy_cache_valid 200 302 404 10m`. */
export const NGINX_WITH_DEFAULT = "nginx with a default lifetime";
/** nginx with `proxy_ignore_headers Cache-Control`. */
export const NGINX_BY_EXPIRES = "nginx that reads only Expires";
/** Varnish with its built-in rules. */
export const VARNISH = "Varnish";

/** Real programs, as people set them up. test/external/proxies checks each against its program. */
const PROGRAMS = {
  [NGINX_WITH_DEFAULT]: (headers, status) =>
    inNginx(headers, [200, 302, 404].includes(status) ? 600 : 0),
  [NGINX_BY_EXPIRES]: ({ "cache-control": _ignored, ...headers }) => inNginx(headers, 0),
  [VARNISH]: inVarnish,
};

export const READERS = [...KINDS, OWN_HEADER_ONLY, ...Object.keys(PROGRAMS)];

const secondsUntil = (date) => Math.round((Date.parse(date) - Date.now()) / 1000);

function sharedLifetimeIn(policy) {
  const directives = directivesOf(policy);
  const seconds = directives.get("s-maxage") ?? directives.get("max-age");
  return seconds && Number(seconds);
}

function inNginx(headers, fallback) {
  const { "cache-control": policy = "", "x-accel-expires": own, expires } = headers;
  if (headers["set-cookie"]) return NOT_STORED;
  if (own !== undefined) return Number(own) || NOT_STORED;
  if (/no-cache|no-store|private/.test(policy)) return NOT_STORED;
  // It keeps a response to the end of the second that `Expires` names, even if that is this one.
  const byDate = expires && (secondsUntil(expires) === 0 ? 1 : secondsUntil(expires));
  const lifetime = sharedLifetimeIn(policy) ?? byDate ?? fallback;
  return lifetime > 0 ? lifetime : NOT_STORED;
}

function inVarnish(headers, status) {
  const { "cache-control": policy = "", "surrogate-control": surrogate } = headers;
  // Beside any `Surrogate-Control`, it heeds no restriction in `Cache-Control`.
  const forbidden = surrogate
    ? /no-store/.test(surrogate)
    : /no-cache|no-store|private/.test(policy);
  const isRedirect = status === 302 || status === 307;
  if (forbidden || headers["set-cookie"] || !GUESSES_FOR.includes(status)) return NOT_STORED;
  // It takes the epoch itself for no date at all.
  const byDate = Date.parse(headers.expires) > 0 ? secondsUntil(headers.expires) : undefined;
  const lifetime = sharedLifetimeIn(policy) ?? byDate ?? (isRedirect ? 0 : GUESSED);
  return lifetime > 0 ? lifetime : NOT_STORED;
}

/** For how many seconds this kind of cache may use a response without asking. */
export function lifetimeOf(kind, headers, status = 200) {
  if (kind in PROGRAMS) return PROGRAMS[kind](headers, status);
  if (kind === OWN_HEADER_ONLY) {
    const fallback = status === 200 ? GUESSED : 0;
    return Number(headers["x-accel-expires"] ?? fallback) || NOT_STORED;
  }
  // Such a header as `Surrogate-Control: content="ESI/1.0"` says nothing about caching.
  const edge = /^content=[^,]*$/.test(headers[kind]) ? undefined : headers[kind];
  if (edge !== undefined && kind === "x-accel-expires") return Number(edge) || NOT_STORED;
  const shared = kind !== "browser";
  // An edge that finds its own header ignores the others (RFC 9213 2.2).
  const directives = directivesOf(edge ?? headers["cache-control"]);
  if (directives.has("no-store") || (shared && directives.has("private"))) return NOT_STORED;
  if (directives.has("no-cache")) return 0;
  const maxAge = (shared && !edge && directives.get("s-maxage")) || directives.get("max-age");
  if (maxAge) return Number(maxAge);
  if (edge || !headers.expires) return GUESSES_FOR.includes(status) ? GUESSED : NOT_STORED;
  return Math.max(0, secondsUntil(headers.expires) || 0);
}

/** A stored copy after a 304: the new headers replace the old, and the rest stay (RFC 9111 3.2). */
export const updated = (stored, response) => ({ ...stored, ...response.headers });

/**
 * A cache in front of `upstream`. Both take a request, and give `{ status, headers, body }`.
 * `onUpdate(copy, request)` is told of each copy that a 304 has updated.
 */
export function createCache(kind, upstream, onUpdate = async (_copy, _request) => {}) {
  const stored = new Map();
  const suits = (copy, { headers }) =>
    namesIn(copy.headers.vary).every(
      (name) => name !== "*" && copy.askedWith[name] === headers[name],
    );

  async function cache(request) {
    const { method = "GET", path, headers } = request;
    if (method !== "GET") return upstream(request);
    // Like a real cache, it tells requests apart by their URL and `Vary` alone.
    const key = `${headers.host} ${path}`;
    const copies = stored.get(key) ?? [];
    const copy = copies.findLast((each) => suits(each, request));
    if (copy && Date.now() < copy.freshUntil) return cache.hits.push(path) && copy;

    const { etag, "last-modified": date } = copy?.status === 200 ? copy.headers : {};
    const asking = etag ? { "if-none-match": etag } : date && { "if-modified-since": date };
    const { "if-none-match": _tag, "if-modified-since": _date, ...plain } = headers;
    const response = await upstream(
      asking ? { ...request, headers: { ...plain, ...asking } } : request,
    );
    const isUpdate = asking && response.status === 304;
    if (!isUpdate && [206, 304].includes(response.status)) return response;

    const result = isUpdate
      ? { ...copy, headers: updated(copy.headers, response) }
      : { ...response, askedWith: headers };
    const lifetime = lifetimeOf(kind, result.headers, result.status);
    if (!isUpdate) result.firstLifetime = lifetime;
    const kept = { ...result, lifetime, freshUntil: Date.now() + lifetime * 1000 };
    const others = copies.filter((each) => each !== copy);
    stored.set(key, lifetime === NOT_STORED ? others : [...others, kept]);
    if (isUpdate) await onUpdate(kept, request);
    return result;
  }
  cache.hits = [];
  return cache;
}
