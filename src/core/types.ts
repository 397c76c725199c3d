import type { IncomingMessage, ServerResponse } from "node:http";

export type MaybePromise<Value> = Value | PromiseLike<Value>;

export type Next = (error?: unknown) => void;

/** Ordinary `(req, res, next)` middleware, which every filter is. */
export type Middleware<
  Req extends IncomingMessage = IncomingMessage,
  Res extends ServerResponse = ServerResponse,
> = (req: Req, res: Res, next: Next) => void;

declare global {
  namespace HttpFilters {
    /** Extend this with Express's `Application` to type callbacks that are not inside a mount. */
    interface App {}
  }
}

// The types below let a callback inside `app.get(path, cors(...))` see Express's `req`. TypeScript
// will not infer that type directly, because its parameters, such as the route's `params`, are
// still being inferred themselves. But it does infer the type of `req.app`. An app is a request
// handler, so the types of its two arguments are the `req` and `res` that we want.

/** The request and the response that an app, being a request handler itself, takes. */
type Arguments<App> = App extends (req: infer Req, res: infer Res, next: never) => unknown
  ? [Extract<Req, { app: unknown }>, Extract<Res, { app: unknown }>]
  : [never, never];

/**
 * Marks a request type that came from the app. It must not go back to Express, or a route
 * loses its `params`.
 */
interface FromApp {
  readonly "~fromApp": undefined;
}

/**
 * The request that a factory's result takes. The first branch is only there for `App` to be
 * inferred from.
 */
export type MountRequest<Req extends IncomingMessage, App> = [App] extends [never]
  ? IncomingMessage & { app: App }
  : [Arguments<App>[0]] extends [never]
    ? Req
    : [Req] extends [FromApp]
      ? IncomingMessage
      : Req;

type OrUnknown<Type> = [Type] extends [never] ? unknown : Type;

/** What callbacks see. */
export type RequestIn<App, Req> = Req & OrUnknown<Arguments<App>[0]>;
export type ResponseIn<App, Res> = Res & OrUnknown<Arguments<App>[1]>;

/** What the entries of `filters` and `when` see. Until one has been read, `Req` is `never`. */
export type RequestInList<App, Req> = [Arguments<App>[0]] extends [never]
  ? Req
  : ([Req] extends [never] ? unknown : Req) & Arguments<App>[0] & FromApp;
