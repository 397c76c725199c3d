import type { IncomingMessage } from "node:http";
import { observe, toError } from "../../core/callbacks.js";
import { exchangeOf } from "../../core/exchange.js";
import type { Middleware, RequestIn, Taken } from "../../core/types.js";
import { debug, debugging } from "../../diagnostics/debug.js";
import { warn } from "../../diagnostics/report.js";
import { show } from "../../diagnostics/show.js";
import { cookieName } from "../../http/cookies.js";
import { listItems } from "../../options/lists.js";
import { OptionReader } from "../../options/reader.js";
import { type AttributesOption, readAttributes } from "./attributes.js";
import { CookieLine, haveSameKey } from "./line.js";
import { type CookieNames, readNames } from "./names.js";
import { type CookieRule, filterIncoming, screenCookies } from "./screen.js";

interface CookieDrop<Req> {
  /** `""` for a nameless cookie. */
  name: string;
  direction: "request" | "response";
  req: Req;
}

export interface CookieAllowlistOptions<Req extends IncomingMessage = IncomingMessage> {
  /**
   * Names (case-sensitive, `*` as a wildcard), RegExps or a function. `[]` removes every cookie.
   */
  allow: CookieNames<Req>;
  /**
   * Also filters the `Cookie` header: `true` by `allow`, or by its own list.
   * @defaultValue `false`
   */
  request?: boolean | CookieNames<Req> | undefined;
  /** Lets through a line that only expires a cookie, whatever its name. @defaultValue `false` */
  allowDeletion?: boolean | undefined;
  /**
   * Forced on the cookies that pass, as far as browsers would still accept them. A function gives
   * those of each cookie.
   */
  attributes?: AttributesOption<Req> | undefined;
  /** Reports what it would remove, and removes nothing. @defaultValue `false` */
  reportOnly?: boolean | undefined;
  /** Told of each cookie that is not allowed. It is never given the value. */
  onDrop?: ((drop: CookieDrop<Req>) => void) | undefined;
}

const KEYS = ["allow", "request", "allowDeletion", "attributes", "reportOnly", "onDrop"] as const;

/**
 * Removes every `Set-Cookie` line whose name is not allowed. It acts on the final headers, so it
 * also catches cookies from middleware mounted before it.
 *
 * @example
 * app.use(cookieAllowlist({ allow: ["PLAY_*"], attributes: { secure: true } }));
 */
export function cookieAllowlist<
  Req extends IncomingMessage = IncomingMessage,
  App = HttpFilters.App,
>(options: CookieAllowlistOptions<RequestIn<App, Req>>): Middleware<Taken<Req, App>>;
export function cookieAllowlist<Req extends IncomingMessage>(
  options: CookieAllowlistOptions<Req>,
): Middleware<Req> {
  const read = new OptionReader("cookieAllowlist", options, KEYS);
  const allow = read.raw("allow");
  if (allow === undefined) read.problem("allow", "List the cookie names to keep, or [] for none.");
  const mayLeave = readNames<Req>(read, "allow", allow ?? []);
  const request = read.switchOr("request") ?? false;
  const mayEnter =
    typeof request === "boolean" ? request && mayLeave : readNames<Req>(read, "request", request);
  read.warnIfBlank("allow", "every cookie is removed");
  read.warnIfBlank("request", "every cookie is removed from requests");
  const allowDeletion = read.boolean("allowDeletion") ?? false;
  const force = readAttributes<Req>(read);
  const reportOnly = read.boolean("reportOnly") ?? false;
  const onDrop = read.callback("onDrop") ?? (reportOnly ? warnOncePerName() : undefined);
  read.finish();

  /** Reports a cookie that is not allowed, and says whether it stays all the same. */
  function reportAndKeep(name: string, direction: "request" | "response", req: Req): boolean {
    if (debugging) {
      const fate = reportOnly ? "would be dropped" : "is dropped";
      debug(
        req,
        "cookieAllowlist",
        `the ${direction} cookie ${show(name)} ${fate}: it is not allowed`,
      );
    }
    if (onDrop) observe("cookieAllowlist: onDrop", req, onDrop, { name, direction, req });
    return reportOnly;
  }

  /** A function may have allowed a name before, say until the user withdrew consent. */
  const mayHaveAllowedBefore = listItems(allow).some((item) => typeof item === "function");

  function outgoing(text: string, req: Req): string[] {
    const name = cookieName(text);
    const isAllowed = mayLeave(name, req);
    if (isAllowed && !force) return [text];
    const deletes = (isAllowed || allowDeletion) && name !== "" && new CookieLine(text).onlyExpires;
    if (!isAllowed && !deletes) return reportAndKeep(name, "response", req) ? [text] : [];
    if (!force || !(isAllowed || mayHaveAllowedBefore)) return [text];

    // A browser may still have the cookie from before the attributes were forced. If they change
    // its key, the deletion goes out in both forms.
    const forced = force(text, name, req);
    const needsBoth = deletes && (isAllowed ? !haveSameKey(text, forced, req) : text !== forced);
    return needsBoth ? [text, forced] : [forced];
  }

  return function cookieAllowlist(req, res, next) {
    if (screenCookies(exchangeOf(req, res), outgoing as CookieRule) && mayEnter) {
      try {
        filterIncoming(req, (name) => mayEnter(name, req) || reportAndKeep(name, "request", req));
      } catch (error) {
        delete req.headers.cookie;
        next(toError(error));
        return;
      }
    }
    next();
  };
}

/** Clients choose the names, so only the first hundred are warned about. */
function warnOncePerName(): (drop: CookieDrop<IncomingMessage>) => void {
  const seen = new Set<string>();
  return ({ name, direction, req }) => {
    const message = `the ${direction} cookie ${show(name)} is not allowed`;
    if (seen.size >= 100 || seen.has(message)) return;
    seen.add(message);
    warn("cookieAllowlist", `${message}. If it is needed, list it.`, req);
  };
}
