import type { IncomingMessage, ServerResponse } from "node:http";
import { policyOf, policySetters } from "../../cache-policy/record.js";
import { ask, isThenable, toError } from "../../core/callbacks.js";
import { exchangeOf } from "../../core/exchange.js";
import type {
  Middleware,
  MountRequest,
  Next,
  RequestIn,
  RequestInList,
  ResponseIn,
} from "../../core/types.js";
import { listedIn } from "../../host/express.js";
import { pathOf } from "../../http/request.js";
import { type List, listItems } from "../../options/lists.js";
import { OptionReader, refuseRequest } from "../../options/reader.js";

type Entry<Req, Res> =
  ((req: Req, res: Res, next: Next) => void) | false | null | undefined | 0 | "";

type Predicate = (req: IncomingMessage) => unknown;

/**
 * Makes one middleware from several, which run in order. Falsy entries are skipped.
 *
 * @example
 * app.use(filters(timing(), isProduction && cacheControl({ maxAge: "5m" }), conditional()));
 */
export function filters<
  Req extends IncomingMessage = IncomingMessage,
  Res extends ServerResponse = ServerResponse,
  App = HttpFilters.App,
>(
  ...list: Entry<RequestInList<App, Req>, ResponseIn<App, Res>>[]
): Middleware<MountRequest<Req, App>, Res>;
export function filters(...list: Entry<never, never>[]): Middleware {
  refuseRequest("filters", list[0]);
  const read = new OptionReader("filters");
  const steps = readSteps(read, list);
  read.finish();
  return listOf(steps, function filters(req, res, next) {
    run(steps, req, res, next);
  });
}

/**
 * Runs middleware only for requests under a path prefix, or for those that a function picks. A
 * prefix matches as an Express mount path does: by whole segments, in any letter case.
 *
 * @example
 * app.use(when(["/api", "/graphql"], cors({ origin: "https://app.example.com" })));
 */
export function when<
  Req extends IncomingMessage = IncomingMessage,
  Res extends ServerResponse = ServerResponse,
  App = HttpFilters.App,
>(
  test: List | ((req: RequestIn<App, Req>) => unknown),
  ...list: Entry<RequestInList<App, Req>, ResponseIn<App, Res>>[]
): Middleware<MountRequest<Req, App>, Res>;
export function when(test: List | Predicate, ...list: Entry<never, never>[]): Middleware {
  refuseRequest("when", test);
  const read = new OptionReader("when");
  const applies = typeof test === "function" ? test : readPrefixes(read, test);
  const steps = readSteps(read, list);
  read.finish();
  // A predicate may pick only some of the requests for a URL, say those of visitors. A user's 304
  // may then refresh a visitor's cached response, although no `cacheControl` sees that request.
  const choosesPolicy = typeof test === "function" && setsPolicy(steps);
  return listOf(steps, function when(req, res, next) {
    const proceed = (yes: unknown): void => {
      if (choosesPolicy) policyOf(exchangeOf(req, res)).notePredicate();
      if (yes) run(steps, req, res, next);
      else next();
    };
    ask(() => applies(req), proceed, next);
  });
}

function setsPolicy(steps: readonly object[]): boolean {
  return steps.some((step) => policySetters.has(step) || setsPolicy(listedIn.get(step) ?? []));
}

/** Returns the middleware for a list, and notes what is in it for `when` and for `redact`. */
function listOf(steps: Middleware[], middleware: Middleware): Middleware {
  listedIn.set(middleware, steps);
  return middleware;
}

function readSteps(read: OptionReader<object>, list: readonly unknown[]): Middleware[] {
  list.forEach((entry, index) => {
    const fix =
      typeof entry !== "function"
        ? "Pass a (req, res, next) function, and spread an array: filters(...list)."
        : entry.length > 3 && "Mount an error handler with app.use().";
    if (entry && fix) read.problem(`entry ${index + 1}`, fix, entry);
  });
  return list.filter((entry) => typeof entry === "function") as Middleware[];
}

function readPrefixes(read: OptionReader<object>, test: unknown): Predicate {
  const items = listItems(test);
  if (items.length === 0) read.problem("test", 'Give a path prefix such as "/api".', test);
  const prefixes = items.flatMap((item) => {
    if (typeof item === "string" && /^(?!.*\/:)\/[^*?#{}()\s]*$/.test(item)) {
      return item.toLowerCase().replace(/\/*$/, "/");
    }
    const fix = 'Use a plain path prefix such as "/api". For a pattern, pass a predicate.';
    return read.problem("test", fix, item) ?? [];
  });
  return (req) => {
    const path = `${pathOf(req.url ?? "/").toLowerCase()}/`;
    return prefixes.some((prefix) => prefix === "/" || path.startsWith(prefix));
  };
}

/** Runs the steps as Express would: one that throws or rejects goes to the error handler. */
function run(steps: Middleware[], req: IncomingMessage, res: ServerResponse, done: Next): void {
  let index = 0;
  let finished = false;
  const next: Next = (error) => {
    const step = error ? undefined : steps[index++];
    if (step === undefined) {
      finished = true;
      done(error);
      return;
    }
    try {
      const outcome: unknown = step(req, res, next);
      if (isThenable(outcome)) outcome.then(undefined, (thrown) => next(toError(thrown)));
    } catch (thrown) {
      // An error thrown by middleware after the list is the framework's to handle, not ours.
      if (finished) throw thrown;
      next(toError(thrown));
    }
  };
  next();
}
