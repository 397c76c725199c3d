import type { IncomingMessage } from "node:http";
import { observe, toError } from "../../core/callbacks.js";
import { exchangeOf } from "../../core/exchange.js";
import type { Middleware, RequestIn, Taken } from "../../core/types.js";
import { debug, debugging, warnOnce } from "../../diagnostics/report.js";
import { show } from "../../diagnostics/show.js";
import { cookieName } from "../../http/cookies.js";
import { listItems } from "../../options/lists.js";
import { OptionReader } from "../../options/reader.js";
import { type AttributesOption, readAttributes } from "./attributes.js";
import { filterIncoming } from "./incoming.js";
import { CookieLine, haveSameKey } from "./line.js";
import { type CookieNames, readNames } from "./names.js";
import { screenCookies } from "./screen.js";

type Direction = "request" | "response";

interface CookieDrop<Req> {
  /** `""` for a nameless cookie. */
  name: string;
  direction: Direction;
  req: Req;
}

export interface CookieAllowlistOptions<Req extends IncomingMessage = IncomingMessage> {
  /**
   * The cookies that may be set: names, RegExps, or a function that returns `true`. Names are
   * case-sensitive, and `*` stands for any text. `[]` removes every cookie.
   */
  allow: CookieNames<Req>;
  /**
   * Also removes cookies from the request's `Cookie` header. Give `true` to use the list in
   * `allow`, or give another list.
   * @defaultValue `false`
   */
  request?: boolean | CookieNames<Req> | undefined;
  /**
   * Lets through a `Set-Cookie` header that only deletes a cookie, whatever its name.
   * @defaultValue `false`
   */
  allowDeletion?: boolean | undefined;
  /** Attributes to force on every allowed cookie, or a function that gives each cookie its own. */
  attributes?: AttributesOption<Req> | undefined;
  /** Reports the cookies that are not allowed, but keeps them. @defaultValue `false` */
  reportOnly?: boolean | undefined;
  /** Called for each cookie that is not allowed. It never gets the cookie's value. */
  onDrop?: ((drop: CookieDrop<Req>) => void) | undefined;
}

/**
 * Removes every `Set-Cookie` header whose cookie is not on your list. It looks at the headers just
 * as they are sent, so it also catches cookies from middleware that was mounted before it.
 *
 * @example
 * app.use(cookieAllowlist({ allow: ["session", "pref_*"], attributes: { secure: true } }));
 */
export function cookieAllowlist<
  Req extends IncomingMessage = IncomingMessage,
  App = HttpFilters.App,
>(options: CookieAllowlistOptions<RequestIn<App, Req>>): Middleware<Taken<Req, App>>;
export function cookieAllowlist(options: CookieAllowlistOptions): Middleware {
  const read = new OptionReader("cookieAllowlist", options);
  const allow = read.raw("allow");
  if (allow === undefined) read.problem("allow", "List the cookie names to keep, or [] for none.");
  const mayLeave = readNames(read, "allow", allow ?? []);
  const request = read.switchOr("request") ?? false;
  const mayEnter =
    typeof request === "boolean" ? request && mayLeave : readNames(read, "request", request);
  read.warnIfBlank("allow", "every cookie is removed");
  read.warnIfBlank("request", "every cookie is removed from requests");
  const allowDeletion = read.boolean("allowDeletion") ?? false;
  const force = readAttributes(read);
  const reportOnly = read.boolean("reportOnly") ?? false;
  const onDrop = read.callback("onDrop");
  read.finish();
  const warn = warnOnce("cookieAllowlist");

  /** Reports a cookie that is not allowed, and says whether it stays all the same. */
  function reportAndKeep(name: string, direction: Direction, req: IncomingMessage): boolean {
    const cookie = (): string => `the ${direction} cookie ${show(name)}`;
    const fate = reportOnly ? "would be dropped" : "is dropped";
    if (debugging) debug(req, "cookieAllowlist", `${cookie()} ${fate}: it is not allowed`);
    if (onDrop) observe("cookieAllowlist: onDrop", req, onDrop, { name, direction, req });
    else if (reportOnly) warn(`${cookie()} is not allowed. If it is needed, list it.`, req);
    return reportOnly;
  }

  /** A function may have allowed a name before, say until the user withdrew consent. */
  const mayHaveAllowedBefore = listItems(allow).some((item) => typeof item === "function");

  function outgoing(text: string, req: IncomingMessage): string[] {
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
    if (screenCookies(exchangeOf(req, res), outgoing) && mayEnter) {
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
