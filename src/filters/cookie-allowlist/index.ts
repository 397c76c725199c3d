import type { IncomingMessage } from "node:http";
import { observe, toError } from "../../core/callbacks.js";
import { exchangeOf } from "../../core/exchange.js";
import type { Middleware, MountRequest, RequestIn } from "../../core/types.js";
import { debug, debugging, warnOnce } from "../../diagnostics/report.js";
import { show } from "../../diagnostics/show.js";
import { atMountPoint, type MountPoint, mountPointOf } from "../../host/mount-point.js";
import { cookieName } from "../../http/cookies.js";
import { listItems } from "../../options/lists.js";
import { OptionReader } from "../../options/reader.js";
import { type AttributesOption, readAttributes } from "./attributes.js";
import { filterIncoming } from "./incoming.js";
import { CookieLine, haveSameKey } from "./line.js";
import { type CookieNames, readNames } from "./names.js";
import { screenCookies } from "./screen.js";

/** A proxied server may set any number of names. */
const MAX_WARNINGS = 5;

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
  /**
   * Attributes to force on every allowed cookie, or a function that returns them for one cookie.
   */
  attributes?: AttributesOption<Req> | undefined;
  /** Reports the cookies that are not allowed, but keeps them. @defaultValue `false` */
  reportOnly?: boolean | undefined;
  /**
   * Called for each cookie that is not allowed. It never gets the cookie's value.
   * @defaultValue a warning for each of the first five names that a fixed list removes
   */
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
>(options: CookieAllowlistOptions<RequestIn<App, Req>>): Middleware<MountRequest<Req, App>>;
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
  const forceFor = readAttributes(read);
  const reportOnly = read.boolean("reportOnly") ?? false;
  const onDrop = read.callback("onDrop");
  read.finish();
  const warn = warnOnce("cookieAllowlist");
  const namesWarnedOf = new Set<string>();

  /** Reports a cookie that is not allowed, and says whether it stays all the same. */
  function reportAndKeep(name: string, direction: Direction, req: IncomingMessage): boolean {
    const cookie = (): string => `the ${direction} cookie ${show(name)}`;
    const fate = reportOnly ? "would be dropped" : "is dropped";
    if (debugging) debug(req, "cookieAllowlist", `${cookie()} ${fate}: it is not allowed`);
    if (onDrop) observe("cookieAllowlist: onDrop", req, onDrop, { name, direction, req });
    else if (reportOnly) warn(`${cookie()} is not allowed. If it is needed, list it.`, req);
    else if (direction === "response" && isFixedList) warnOfRemoval(name, req);
    return reportOnly;
  }

  /** A session's cookie may have a name that its user never chose, such as `session.sig`. */
  function warnOfRemoval(name: string, req: IncomingMessage): void {
    if (namesWarnedOf.size >= MAX_WARNINGS || namesWarnedOf.has(name)) return;
    namesWarnedOf.add(name);
    const fix = "If it is needed, add it to allow. If not, pass onDrop, even as () => {}.";
    warn(`the cookie ${show(name)} was removed from a response. ${fix}`, req);
  }

  /** A function may have allowed a name before, say until the user withdrew consent. */
  const mayHaveAllowedBefore = listItems(allow).some((item) => typeof item === "function");
  /** A function decides for itself, and `[]` plainly means that every cookie is to go. */
  const isFixedList = !mayHaveAllowedBefore && listItems(allow).length > 0;
  const asksApp = mayHaveAllowedBefore || typeof read.raw("attributes") === "function";

  /** The lines to send in place of one, or `undefined` if its cookie is not allowed. */
  function decide(text: string, name: string, req: IncomingMessage): string[] | undefined {
    const isAllowed = mayLeave(name, req);
    if (isAllowed && !forceFor) return [text];
    const deletes = (isAllowed || allowDeletion) && name !== "" && new CookieLine(text).onlyExpires;
    if (!isAllowed && !deletes) return undefined;
    const force = isAllowed || mayHaveAllowedBefore ? forceFor?.(name, req) : undefined;
    if (!force) return [text];

    // A browser may still have the cookie from before the attributes were forced. If they change
    // its key, the deletion goes out for both. A browser refuses either without a flag that it
    // demands, such as `Secure` for a `__Secure-` name, and the user would then stay logged in.
    const forced = force.all(text, name, req);
    const needsBoth = deletes && !haveSameKey(text, forced, req);
    return needsBoth ? [force.inSameScope(text, name), forced] : [forced];
  }

  function outgoing(text: string, req: IncomingMessage, mountPoint?: MountPoint): string[] {
    const name = cookieName(text);
    const lines = mountPoint
      ? atMountPoint(req, mountPoint, () => decide(text, name, req))
      : decide(text, name, req);
    return lines ?? (reportAndKeep(name, "response", req) ? [text] : []);
  }

  return function cookieAllowlist(req, res, next) {
    const mountPoint = asksApp ? mountPointOf(req) : undefined;
    if (screenCookies(exchangeOf(req, res), outgoing, mountPoint) && mayEnter) {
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
