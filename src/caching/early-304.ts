// An early 304 is sent without running the handler, so it cannot know the headers that the handler
// would set. Yet a cache adopts its headers. So each mount watches what its handlers set, and uses
// that to make its early 304s stricter. It never makes one looser.

import { type Exchange, type FinalRule, Turn } from "../core/exchange.js";
import { type HeadHook, onHead } from "../core/stage.js";
import { debug, debugging } from "../diagnostics/debug.js";
import { type Warn, warnOnce } from "../diagnostics/report.js";
import { isFormOf, isNoStore, strictPolicy } from "../http/cache-directives.js";
import { isPolicyField, textOf } from "../http/fields.js";
import { isRead } from "../http/target.js";
import { varyNames } from "../http/vary.js";
import { hasFileDefault } from "./cache-policy.js";
import type { Resource } from "./validators.js";
import { addVary, varySoFar } from "./vary.js";

const MAX_VARY_NAMES = 100;
const ALLOW_ORIGIN = "access-control-allow-origin";

/**
 * What handlers have been seen to do. Middleware mounted after the filter counts as the handler.
 */
class Seen {
  /** The names that they have added to `Vary`. */
  readonly vary = new Set<string>();
  /**
   * The value that they give each policy header. Where they differ, one that is stricter than all.
   */
  readonly policies = new Map<string, string>();
  setsCookie = false;
  grantsCors = false;
}

/** The early 304s of one mount. */
export class Early304 {
  readonly #warn: Warn;
  // Routes that give a policy in `headers` are watched apart from those that give none. So what the
  // handlers of one kind do cannot tighten the 304s of the other.
  readonly #withPolicy = new Seen();
  readonly #withoutPolicy = new Seen();

  constructor(filter: string) {
    this.#warn = warnOnce(filter);
  }

  /** Watches a response that the handler, or the content cache, is about to make. */
  watch(exchange: Exchange, resource: Resource): void {
    if (!isRead(exchange.req.method)) return;
    const before = watchedHeaders(exchange);
    const seen = this.#seenFor(resource);
    onHead(exchange, NOTE_CHANGES, { seen, vary: varySoFar(exchange), before });
  }

  /** False if only the handler can say which origin may read the response. */
  isSafe({ req, shared }: Exchange, resource: Resource): boolean {
    if (shared.corsPolicies.length > 0 || !this.#seenFor(resource).grantsCors) return true;
    this.#warn(
      "CORS headers are set after this filter, where an early 304 would skip them, so the handler is run for every 304. Mount cors before it.",
      req,
    );
    return false;
  }

  /** Keeps a 304 that is about to be sent from granting more than the handlers have. */
  tighten(exchange: Exchange, resource: Resource): void {
    const seen = this.#seenFor(resource);
    exchange.shared.handlerSetsCookie = seen.setsCookie;
    exchange.onFinalHead(TIGHTEN, { seen, warn: this.#warn });
  }

  #seenFor({ fields }: Resource): Seen {
    const hasPolicy = fields?.some(([name]) => name.toLowerCase() === "cache-control");
    return hasPolicy ? this.#withPolicy : this.#withoutPolicy;
  }
}

function watchedHeaders({ res }: Exchange): Map<string, string | undefined> {
  const names = res
    .getHeaderNames()
    .filter((name) => isPolicyField(name) || name === "set-cookie" || name === ALLOW_ORIGIN);
  return new Map(names.map((name) => [name, textOf(res.getHeader(name))]));
}

/** One response, as it was before the handler ran. */
interface Watch {
  readonly seen: Seen;
  readonly vary: readonly string[];
  readonly before: ReadonlyMap<string, string | undefined>;
}

const NOTE_CHANGES: HeadHook<Watch> = {
  label: "validators",
  run(exchange, { seen, vary, before }) {
    if (exchange.res.statusCode >= 300) return;
    for (const name of varyNames(exchange.headers.read("vary"))) {
      if (vary.includes(name) || seen.vary.has(name)) continue;
      seen.vary.add(seen.vary.size < MAX_VARY_NAMES ? name : "*");
    }
    const after = watchedHeaders(exchange);
    for (const name of new Set([...before.keys(), ...after.keys()])) {
      const value = after.get(name);
      if (value === before.get(name)) continue;
      // A file server's default is not a choice: `cacheControl` replaces it on the 200 too.
      if (name === "cache-control" && hasFileDefault(exchange)) continue;
      if (name === ALLOW_ORIGIN) seen.grantsCors = true;
      else if (name === "set-cookie") exchange.onFinalHead(NOTE_COOKIE, seen);
      else notePolicy(seen, name, value);
    }
  },
};

/** `value` is `undefined` if the handler removed the header. */
function notePolicy({ policies }: Seen, name: string, value: string | undefined): void {
  const earlier = policies.get(name) ?? value;
  const agreed = value !== undefined && value === earlier;
  policies.set(name, agreed ? value : strictPolicy(name, earlier, value));
}

/** This waits for the final head, since a cookie that the allowlist drops does not count. */
const NOTE_COOKIE: FinalRule<Seen> = {
  label: "validators",
  turn: Turn.review,
  run({ headers }, seen) {
    seen.setsCookie ||= headers.has("set-cookie");
  },
};

const TIGHTEN: FinalRule<{ seen: Seen; warn: Warn }> = {
  label: "validators",
  turn: Turn.amend,
  run(exchange, { seen, warn }) {
    const names = [...widenVary(exchange, seen), ...tightenPolicies(exchange, seen)].join(" and ");
    if (names === "") return;
    if (debugging) debug(exchange.req, "validators", `the early 304 has a stricter ${names}`);
    warn(
      `a handler sets its own ${names}, which an early 304 cannot know and so makes stricter. Give it in the "headers" of validators' answer.`,
      exchange.req,
    );
  },
};

/**
 * Adds the handlers' names to `Vary`. Gives `["Vary"]`, for the warning, if the 304 had a shorter
 * `Vary` that would have replaced the stored one.
 */
function widenVary({ headers }: Exchange, seen: Seen): string[] {
  const sent = varyNames(headers.read("vary"));
  const missing = [...seen.vary].filter((name) => !sent.includes(name));
  if (missing.length === 0 || sent.includes("*")) return [];
  addVary(headers, missing.join(", "));
  return sent.length > 0 ? ["Vary"] : [];
}

/**
 * Makes each policy header that differs from the handlers' strict, and gives the names of those.
 */
function tightenPolicies({ res, headers, shared }: Exchange, seen: Seen): string[] {
  const differing = [...seen.policies]
    .filter(([name]) => !(name === "cache-control" && shared.policyOverrides))
    .filter(([name, value]) => !isFormOf(value, headers.get(name)) && !isNoStore(headers.get(name)))
    .map(([name]) => name);
  const closing = new Set(differing);
  if (closing.has("cache-control")) {
    // A CDN's own header would outrank the stricter `Cache-Control`, so those are closed too.
    for (const name of res.getHeaderNames().filter(isPolicyField)) closing.add(name);
    headers.remove("expires");
  }
  const handlers = seen.policies.get("cache-control");
  for (const name of closing) {
    const own = seen.policies.get(name) ?? handlers;
    headers.set(titleCase(name), strictPolicy(name, own, headers.get(name)));
  }
  return differing.map(titleCase);
}

function titleCase(name: string): string {
  return name.replace(/\bcdn\b|\b[a-z]/g, (start) => start.toUpperCase());
}
