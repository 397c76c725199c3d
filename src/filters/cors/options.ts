import type { IncomingMessage } from "node:http";
import type { MaybePromise } from "../../core/types.js";
import type { List } from "../../options/lists.js";
import type { Duration } from "../../options/values.js";

type Origins = List<string | URL | RegExp>;

/** From a callback, `true` allows the origin of this request. */
type CalledBackOrigins = Origins | boolean | null | undefined;

/** A function that calls back returns nothing. */
// biome-ignore lint/suspicious/noConfusingVoidType: `undefined` would not accept such a function
type Returned<Value> = MaybePromise<Value | void>;

/**
 * The second argument is the request or, for a function that calls it, the callback of npm's
 * `cors`. TypeScript would not infer the parameters from a union of two signatures.
 */
export type OriginFunction<Req> = (
  origin: string,
  reqOrCallback: Req & ((error: unknown, origins?: CalledBackOrigins) => void),
) => Returned<boolean>;

export interface CorsDenial<Req> {
  reason: "origin" | "method" | "headers";
  origin: string;
  /** Names the option to change, and the listed origin that nearly matched, if one did. */
  message: string;
  req: Req;
}

export interface CorsOptions<Req extends IncomingMessage = IncomingMessage> {
  /**
   * The origins whose pages may read responses. Give `"*"` for everyone, or list origins, RegExps
   * and patterns such as `https://*.example.com` and `http://localhost:*`. One string may hold
   * several, with commas. Or give a function, which returns `true` to allow an origin, or calls
   * back as in npm's `cors`.
   */
  origin: true | Origins | OriginFunction<Req>;
  /** Lets those pages send cookies and still read the response. @defaultValue `false` */
  credentials?: boolean | undefined;
  /**
   * The methods that a preflight may ask for. GET, HEAD and POST are always allowed.
   * @defaultValue GET, HEAD, PUT, PATCH, POST, DELETE
   */
  methods?: List | undefined;
  /** The request headers that a preflight may ask for. @defaultValue any, as with `"*"` */
  allowedHeaders?: List | undefined;
  /** The response headers that pages may read, beyond the basic ones. @defaultValue none */
  exposedHeaders?: List | undefined;
  /** Sends `Timing-Allow-Origin`, so that pages may read `Server-Timing`. @defaultValue `false` */
  exposeTiming?: boolean | undefined;
  /** How long a browser may remember the answer to a preflight. @defaultValue `"1h"` */
  maxAge?: Duration | undefined;
  /** The status for an allowed preflight. @defaultValue `204` */
  optionsSuccessStatus?: number | undefined;
  /** Sets the headers for an allowed preflight, and then calls `next()`. @defaultValue `false` */
  preflightContinue?: boolean | undefined;
  /**
   * Answers 403 to a request from an origin that is not allowed, so that the handler does not run.
   * @defaultValue `false`
   */
  rejectDisallowed?: boolean | undefined;
  /** Called for each request that is denied, with a message that says why. */
  onDenied?: ((denial: CorsDenial<Req>) => void) | undefined;
}

export type CalledBackOptions<Req extends IncomingMessage> = Omit<CorsOptions<Req>, "origin"> & {
  origin?: CalledBackOrigins | OriginFunction<Req>;
};

/**
 * Options, or a function that returns those of each request. `undefined` allows nothing. A function
 * with two parameters calls back instead, as in npm's `cors`.
 */
export type CorsConfig<Req extends IncomingMessage> =
  | CorsOptions<Req>
  | ((
      req: Req,
      callback: (error: unknown, options?: CalledBackOptions<Req>) => void,
    ) => Returned<CorsOptions<Req> | undefined>);
